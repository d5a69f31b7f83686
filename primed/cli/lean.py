"""Keeps a fifth of the daemon's memory free of code that its libraries import and it never runs."""

import importlib
import importlib.util
import sys
from types import ModuleType


def skip_unused_imports() -> None:
    """Call it before trio and pyroute2 are imported, in a process that is only the daemon."""
    # We use pyroute2's codecs alone, and its `__init__` imports all that it has, SQLite included.
    _register_empty("pyroute2")
    # trio imports `ssl`, and with it OpenSSL. Here that waits until something in it is used.
    if placeholder := _register_empty("ssl"):

        def load(name: str) -> object:
            if sys.modules["ssl"] is placeholder:
                del sys.modules["ssl"]
            return getattr(importlib.import_module("ssl"), name)

        vars(placeholder)["__getattr__"] = lambda name: (
            object.__getattribute__(placeholder, name) if name.startswith("__") else load(name)
        )


def _register_empty(name: str) -> ModuleType | None:
    """Make a module seem imported without running it. Its submodules can still be imported."""
    if name in sys.modules or (spec := importlib.util.find_spec(name)) is None:
        return None
    sys.modules[name] = importlib.util.module_from_spec(spec)
    return sys.modules[name]
