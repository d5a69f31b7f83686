"""A full queue never ends a sound link, and never draws more frames."""

import pytest

from tests.simulation import GROUP, Simulation


def chain(to, kbps):
    """3 Mb/s into a relay that can send only so much."""
    sim = Simulation("line:4")
    sim.link(1, 2, rate_kbps=kbps)
    sim.join(3)
    sim.run(3)
    flow = sim.flow(0, to, seconds=12, rate=300, size=1200)
    sim.run(12)
    return sim, flow


@pytest.mark.parametrize("kbps", [2000, 1000])
@pytest.mark.parametrize("to", [3, GROUP])
@pytest.mark.slow
def test_overload_on_a_chain(to, kbps):
    sim, flow = chain(to, kbps)
    assert len(flow.missing(3)) > len(flow.sent) / 4
    assert sim.counted("links_lost") == {}
    assert sum(sim.counted("packets_resent").values()) < len(flow.sent) / 200
    assert len(sim.signalling(since=4)) < 1.2 * len(chain(to, 100_000)[0].signalling(since=4))
