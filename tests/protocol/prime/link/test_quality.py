"""How loss is measured, and what it makes a link cost."""

import pytest

from primed.protocol.prime.link.quality import Quality
from primed.protocol.prime.messages import HOP
from tests.simulation import Simulation


def quality_after(numbers):
    quality = Quality()
    for number in numbers:
        quality.heard_bundle(number % 256)
    return quality


def test_loss_is_the_share_of_bundle_numbers_that_never_came():
    assert quality_after(range(0, 600, 2)).loss_in == 0.5
    assert quality_after(range(0, 600, 5)).cost > quality_after(range(0, 600, 2)).cost > 2 * HOP


@pytest.mark.parametrize(
    "numbers",
    [
        range(600),
        [*range(9), *range(90, 99)],
        range(200, 209),
        [0, 2, 1, 4, 3, 6, 5],
        [*range(100, 105), *range(145, 150), *range(190, 195)],
    ],
    ids=["wrapping", "away for a while", "met late", "reordered", "away twice"],
)
def test_a_link_that_loses_nothing_in_range_costs_one_hop(numbers):
    assert quality_after(numbers).cost == HOP


@pytest.mark.quick_seeds(0)
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("quality", [{"loss": 0.6}, {"unicast_loss": 0.15}], ids=str)
def test_a_flow_leaves_a_lossy_short_cut_for_a_clean_way_far_round(seed, quality):
    sim = Simulation("ring:12", seed=seed)
    sim.flow(0, 3, seconds=60)
    sim.run(2)
    assert sim.path(0, 3) == [0, 1, 2, 3]
    sim.link(1, 2, **quality)
    sim.run(58)
    assert sim.path(0, 3) == [0, *range(11, 2, -1)]
