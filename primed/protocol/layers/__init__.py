"""Layers that wrap any protocol. `stack` puts them on in order, as far as they are needed."""
