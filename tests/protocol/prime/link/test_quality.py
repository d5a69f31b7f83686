"""How loss is measured, and what it makes a link cost."""

import pytest

from primed.protocol.contract import Rates
from primed.protocol.prime.additions.link_cost import extra_cost
from primed.protocol.prime.link.quality import Quality
from primed.protocol.prime.messages import HOP
from tests.simulation import PI, Simulation


def quality_after(numbers, fades=False):
    quality = Quality(fades)
    for number in numbers:
        quality.heard_bundle(number % 256)
    return quality


def test_loss_is_the_share_of_bundle_numbers_that_never_came():
    assert quality_after(range(0, 600, 2)).loss_in == 0.5


def test_loss_costs_more_where_it_also_slows_the_radio():
    assert extra_cost(Rates(6, 6), 0) == extra_cost(PI, 0) == 0
    assert HOP < extra_cost(Rates(6, 6), 0.3) < extra_cost(PI, 0.3) < extra_cost(PI, 0.5) / 3


def test_a_fading_link_is_taken_to_be_long_until_enough_bundles_show_otherwise():
    few, many, late = (quality_after(n, fades=True) for n in (range(2), range(48), range(90, 92)))
    assert few.loss == many.loss == 0
    assert many.expected_loss < 0.1 < 0.35 < few.expected_loss < late.expected_loss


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
    assert quality_after(numbers).expected_loss == 0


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


def test_a_restarted_node_does_not_blame_its_links_for_what_it_was_not_there_to_hear():
    sim = Simulation("line:3", rates=PI)
    sim.flow(0, 2, seconds=30)
    sim.run(20)
    sim.restart(1)
    sim.run(5)
    assert [neighbor.loss_in for neighbor in sim.report(1).neighbors] == [0, 0]


def test_a_bundle_that_data_overtook_is_no_loss():
    assert quality_after([0, 2, 3, 4, 5, 1], fades=True).loss == 0
