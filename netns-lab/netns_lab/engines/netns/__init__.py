"""The netns engine: real daemons and real sockets, with a network namespace for each node.

The modules here play a plan in real time and record it. `testbed` builds and controls the network
from the caller's process, `supervisor` is the process that holds it, and `common` serves both.
"""
