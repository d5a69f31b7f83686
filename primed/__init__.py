"""A routing daemon for ad-hoc Wi-Fi. The commands are public; these modules are not."""

__version__ = "0.1.0"
