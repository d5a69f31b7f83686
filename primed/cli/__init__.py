"""The commands `primed` and `primectl`."""
