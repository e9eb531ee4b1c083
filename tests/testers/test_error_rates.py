import pytest

from tests.testers import instances


def name(edge):
    return f"{edge.name}-{edge.expected}"


@pytest.mark.parametrize("edge", instances.BELL, ids=name)
def test_bell_and_match_at_the_edges(edge):
    # A "far" at the edge is confirmed, which takes long. The benchmark has 1,000 seeds of each.
    edge.assert_error_rates(300 if edge.expected == "close" else 100)


@pytest.mark.parametrize("edge", instances.MUB, ids=name)
def test_mub_at_the_edges(edge):
    edge.assert_error_rates(12)
