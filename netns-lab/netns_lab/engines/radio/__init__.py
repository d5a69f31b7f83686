"""ns-3's model of 802.11, which the ns3 and netns engines share. docs/radios.md describes it.

A small C++ program, the bridge, holds the radios. It runs either in lock step with simulated hosts,
or in real time between the interfaces of real ones.
"""
