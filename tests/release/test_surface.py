"""Every public name of the release is still there. New names may join them."""

import json

import pytest

from tests.release import surface
from tests.release.archive import STORED

RELEASED = json.loads((STORED / "surface.json").read_text())


def lost(kind, names):
    assert RELEASED[kind]
    return sorted(set(RELEASED[kind]) - set(names))


@pytest.mark.parametrize("names", surface.WITHOUT_A_NETWORK, ids=lambda names: names.__name__)
def test_no_name_is_lost(names):
    assert lost(names.__name__, names()) == []


def test_running_daemons_have_lost_no_json_key_counter_metric_or_part_of_the_python_api():
    found = surface.of_running_daemons(STORED / "configuration/mesh.key")

    assert {kind: lost(kind, names) for kind, names in found.items()} == {
        "primectl_keys": [],
        "metrics": [],
        "python_api": [],
    }
