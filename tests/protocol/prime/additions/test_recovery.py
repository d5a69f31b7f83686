"""Lost multicast is fetched again."""

import pytest

from primed.protocol.prime.messages import Gap
from tests.simulation import GROUP, Simulation, lossy_line


def test_the_packets_that_a_break_swallowed_are_fetched_along_the_new_path():
    def lost(**parameters):
        sim = Simulation("ring:8", **parameters)
        sim.join(3)
        flow = sim.flow(0, GROUP, seconds=10, rate=50)
        sim.run(5)
        sim.cut(1, 2)
        sim.run(6)
        return len(flow.missing(3))

    assert lost() == 0 < lost(recovery_time=0)


def test_recovery_is_bounded_in_memory_and_in_asking():
    sim = Simulation("line:2", max_recovery_bytes=100_000)
    sim.join(1)
    sim.flow(0, GROUP, seconds=3, rate=1000, size=1000)
    sim.run(2)
    assert sim.report(0).tables["kept_packets"] == 100_000 // (1028 + 512)
    sim.cut(1, 0, one_way=True)
    sim.cut(0, 1, one_way=True)
    sim.run(0.01)
    sim.link(0, 1, one_way=True)
    sim.run(5)
    assert len(sim.messages(Gap)) == 3


@pytest.mark.parametrize(("rate", "loss"), [(0.3, 0.4), (0.1, 0.2)])
def test_sparse_multicast_crosses_lossy_links(rate, loss):
    lost = 0
    for seed in range(5):
        sim = lossy_line(seed, loss=loss)
        flow = sim.flow(0, GROUP, seconds=40 / rate, rate=rate)
        sim.run(40 / rate)
        lost += len(flow.missing(5))
    assert lost <= 8  # of 200


@pytest.mark.parametrize("seed", range(12))
def test_sources_that_start_together_lose_nothing_while_the_mesh_forms(seed):
    sim = Simulation("grid:4x4", seed=seed)
    sim.join(5, 12, 10, 3)
    sim.run(3)
    flows = {source: sim.flow(source, GROUP, seconds=4, rate=5) for source in (0, 15, 3)}
    sim.run(6)
    for source, flow in flows.items():
        assert not any(flow.missing(member) for member in {5, 12, 10, 3} - {source})
