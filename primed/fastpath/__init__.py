"""The fast path, on which the kernel repeats the protocol's decisions. See docs/fast-path.md."""
