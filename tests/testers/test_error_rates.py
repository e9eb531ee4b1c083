import pytest

from tests import truth
from tests.testers import instances


def name(edge):
    return f"{edge.name}-{edge.expected}"


@pytest.mark.parametrize("edge", instances.BELL, ids=name)
def test_bell_and_match_at_the_edges(edge):
    # A "far" at the edge is confirmed, which takes long. The benchmark has 1,000 seeds of each.
    seeds = 300 if edge.expected == "close" else 100
    wrong, missed = edge.failures(range(seeds))
    assert wrong <= truth.most_failures(seeds, 0.05)
    assert missed <= truth.most_failures(seeds, 0.05)


@pytest.mark.parametrize("edge", instances.MUB, ids=name)
def test_mub_at_the_edges(edge):
    wrong, missed = edge.failures(range(12))
    assert wrong <= truth.most_failures(12, 0.05)
    assert missed <= truth.most_failures(12, 0.05)
