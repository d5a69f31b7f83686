"""The ns-3 engine: the memory engine's hosts, with ns-3's 802.11 as their medium.

A small C++ program holds the radios, and AODV or OLSR if the run uses them. That program and Python
take turns, so a run is as repeatable as one on the memory engine. docs/ns3.md describes the radio.
"""
