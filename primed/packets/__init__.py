"""The little that the daemon reads and writes of IP packets, in either family. It does no I/O."""
