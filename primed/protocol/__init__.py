"""Routing decisions, free of I/O. Time and randomness come in from whoever drives them."""
