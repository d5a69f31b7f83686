"""The ns-3 engine: the memory engine's hosts, with ns-3's 802.11 as their medium.

The bridge holds the radios, and AODV or OLSR if the run uses them. It and Python take turns, so a
run is as repeatable as one on the memory engine.
"""
