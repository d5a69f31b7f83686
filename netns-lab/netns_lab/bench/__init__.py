"""The benchmark behind docs/performance.md. It measures prime and its peers in the same run."""
