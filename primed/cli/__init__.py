"""The commands `primed`, `primectl` and `primed-radio`."""
