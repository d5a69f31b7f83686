"""The memory engine: the daemon's own protocol code on a simulated medium, in virtual time."""
