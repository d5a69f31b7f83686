import json

import pytest

from netns_lab.scenario.load import load


@pytest.fixture
def read(tmp_path):
    def read(content, name="file", **keys):
        content = json.dumps(content) if isinstance(content, dict) else content
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        sets = [f"topology.{key}={json.dumps(value)}" for key, value in keys.items()]
        return load(tmp_path / name, assignments=sets)

    return read
