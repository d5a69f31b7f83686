"""Setting a radio and a node up, and taking them down. It runs the host's own commands."""
