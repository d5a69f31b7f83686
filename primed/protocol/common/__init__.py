"""What the protocols and the layers are built from. There is one of each mechanism."""
