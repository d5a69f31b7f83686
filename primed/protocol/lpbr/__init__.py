"""LPBR, Location Prediction Based Routing, for hosts and for groups. See docs/lpbr.md.

Numbers are sections of Meghanathan's chapter.
"""
