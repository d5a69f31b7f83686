"""What we add to the paper. Each addition owns its state and timers, and none imports another.

An addition's `join` adds its methods to the points in `paper.hooks`, if its parameter is on.
"""
