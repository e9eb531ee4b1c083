import pytest

from tests import truth
from tests.testers import instances


def name(edge):
    return f"{edge.name}-{edge.expected}"


@pytest.mark.parametrize("edge", instances.BELL, ids=name)
def test_bell_and_match_at_the_edges(edge):
    wrong, missed = edge.failures(range(300))
    assert wrong <= truth.most_failures(300, 0.05)
    assert missed <= truth.most_failures(300, 0.05)


@pytest.mark.parametrize("edge", instances.MUB, ids=name)
def test_mub_at_the_edges(edge):
    wrong, missed = edge.failures(range(12))
    assert wrong <= truth.most_failures(12, 0.05)
    assert missed <= truth.most_failures(12, 0.05)
