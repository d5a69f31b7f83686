"""From a `Recording` to figures, and the files that hold them."""
