"""The protocols that PRIME is measured against. All that they send is broadcast."""
