"""Running every combination of parameters, protocols and seeds, here or on a cluster."""
