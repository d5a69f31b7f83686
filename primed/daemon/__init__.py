"""The daemon: it connects a routing protocol to the kernel, and runs under trio."""
