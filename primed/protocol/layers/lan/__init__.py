"""A LAN behind this node, whose hosts run nothing of ours: their groups, and who serves them."""
