"""The benchmark behind docs/performance.md. Every figure stands beside its peers', from one run."""
