import json

import pytest

from tests.vm import machine

pytestmark = pytest.mark.slow

SCENARIO = """
duration = 10
topology = { kind = "line", nodes = 3 }
medium = { delay_ms = 100, rate_kbps = 1000 }
flow = [{ from = 0, to = 2, rate = 2 }]
group = [{ address = "239.1.1.1", sources = [0], members = [2], rate = 2 }]

[parameters]
probe_retry = 2
hop_time = 0.2
election_wait = 1
group_hold_time = 9
hold_time = 9
"""


def test_netem_impairs_the_links_where_the_kernel_has_it(tmp_path):
    (tmp_path / "slow.toml").write_text(SCENARIO)
    script = """
        python -m tests.lab.impairments
        modprobe tun
        netns-lab run /job/slow.toml --json >/job/results.json
    """
    assert "shaped by netem" in machine.run(script, tmp_path, timeout=1800)
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["medium"]["delay and rate"] == "netem"
    for kind in ("unicast", "multicast"):
        assert results[kind]["delivery"] > 0.5
        assert results[kind]["delay_ms"]["p50"] >= 200
