"""The netns engine: real daemons and real sockets, a network namespace to each node.

A process of its own, the keeper, holds the namespaces and runs every program in them. None of them
has a name, and the keeper is the first process of a PID namespace, so when it ends the kernel
takes everything away. It ends when its owner does, however that happens.
"""
