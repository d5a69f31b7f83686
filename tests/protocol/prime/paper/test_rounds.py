"""The order of rounds."""

from primed.protocol.prime.paper.rounds import SEQUENCE_SPACE, Round, successor


def test_sequence_numbers_wrap_and_a_tie_goes_to_the_higher_core():
    last = Round(SEQUENCE_SPACE - 1, b"b")
    assert successor(last, b"a") == Round(0, b"a")
    assert Round(0, b"a").newer_than(last)
    assert not last.newer_than(Round(0, b"a"))
    assert Round(4, b"b").newer_than(Round(4, b"a"))
    assert not last.newer_than(last)
