import numpy as np
import pytest
import scipy.stats

from tests import seeds, truth


@pytest.mark.parametrize(
    ("trials", "rate"), [*((n, 0.05) for n in (8, 10, 12, 15, 20, 30, 50, 60, 100, 300)), (60, 0.2)]
)
def test_stopping_early_passes_hardly_more_often_at_any_true_rate(trials, rate):
    true, failures = np.linspace(0, 1, 201)[:, None], np.arange(trials + 1)
    most = truth.most_failures(trials, rate)
    # The chance of each number of failures so far, among the runs that have not stopped.
    running, passed = np.tile(failures == 0, (len(true), 1)), 0
    for done in range(1, trials + 1):
        running = (1 - true) * running + true * np.roll(running, 1, axis=1)
        stops = seeds.is_clear(failures, done, trials, rate) | (done == trials)
        passed += running[:, stops & (failures <= most)].sum(axis=1)
        running[:, stops] = 0
    in_full = scipy.stats.binom.cdf(most, trials, true[:, 0])
    assert np.abs(passed - in_full).max() < 0.003


def test_a_clean_run_stops_early_and_each_way_to_fail_counts():
    tried = []
    seeds.assert_rare(lambda seed: tried.append(seed) or False, 100)
    assert len(tried) == 27
    with pytest.raises(AssertionError, match="failures in"):
        seeds.assert_rare(lambda seed: (False, seed % 5 == 0), 100)


def test_a_count_stops_when_it_is_reached_and_fails_when_it_is_not():
    outcomes = iter(["right", "wrong", "warned", "right"])
    seeds.assert_at_least(2, outcomes, ("right", "warned"))
    assert list(outcomes) == ["right"]
    with pytest.raises(AssertionError, match="Fewer than 2"):
        seeds.assert_at_least(2, [False, True, False])
