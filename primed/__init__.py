"""A routing daemon for ad-hoc Wi-Fi. Only the commands and `primed.layers` are public."""

__version__ = "0.1.0"
