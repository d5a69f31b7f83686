"""PRIME (Garcia-Luna-Aceves and Menchaca-Mendez, IEEE/ACM Transactions on Networking, 2011).

`router` is the way in, `node` and `destination` hold the state, and the other modules each keep
one of the paper's rules. Section and equation numbers in comments are the paper's.
docs/protocol.md has the map, and the reason for each departure.
"""
