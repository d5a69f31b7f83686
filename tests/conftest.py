"""Which seeds and cases are left to `tests/run --all`."""

import os

import pytest


def pytest_configure(config):
    config.addinivalue_line("markers", "quick_seeds(*seeds): the test's other seeds are slow")


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    if "PRIMED_SEEDS" in os.environ:  # a longer search wants them all
        return
    for item in items:
        quick = item.get_closest_marker("quick_seeds")
        if quick and item.callspec.params["seed"] not in quick.args:
            item.add_marker(pytest.mark.slow)
        if _repeats_in_ipv6(item):
            item.add_marker(pytest.mark.slow)


def _repeats_in_ipv6(item):
    """Real daemons are slow to start, and `test_ipv6.py` covers that family in the quick tier."""
    case = item.callspec.params if hasattr(item, "callspec") else {}
    return item.path.parent.name == "namespaces" and case.get("family") == "ipv6"
