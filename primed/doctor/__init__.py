"""`primectl doctor`: what keeps this host from routing well, and the command that cures it.

It changes nothing on the host. Unlike the daemon it runs other programs, to read their state.
"""
