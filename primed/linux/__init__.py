"""The kernel's side of the daemon. Nothing here knows of any routing protocol."""
