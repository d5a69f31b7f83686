"""Building and controlling a network of namespaces, as a client of its supervisor."""
