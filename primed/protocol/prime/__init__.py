"""PRIME (Garcia-Luna-Aceves and Menchaca-Mendez, IEEE/ACM Transactions on Networking, 2011).

`paper` has the paper's rules, `link` is the link layer under them, and `additions` has what we add.
`router` wires the three together. Section and equation numbers in comments are the paper's.
"""
