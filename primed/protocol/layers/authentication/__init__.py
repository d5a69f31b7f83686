"""Any protocol with a key."""
