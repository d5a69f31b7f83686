"""From what a user names or writes to a `Plan`. docs/scenarios.md describes the format."""
