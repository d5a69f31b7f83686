"""What we add to the paper. Each owns its state and timers, and none imports another."""
