"""Prints the Wireshark plug-in."""

from primed.wireshark import dissector

if __name__ == "__main__":
    print(dissector(), end="")
