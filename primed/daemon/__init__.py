"""The daemon: it joins a protocol to the kernel, under trio."""
