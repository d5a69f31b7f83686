"""The ns-3 engine: the memory engine's hosts, on ns-3's 802.11 in place of its simple air.

A small C++ program holds the radios, and any AODV or OLSR. It and Python take turns, so a run is
as repeatable as one in memory. docs/ns3.md describes the radio.
"""
