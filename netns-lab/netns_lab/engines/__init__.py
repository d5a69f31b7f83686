"""The engines, each of which turns a `Plan` into a `Recording`, and what they share."""
