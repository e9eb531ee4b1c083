"""Holds a failure rate to its claim over many seeds, and stops once the rest cannot matter."""

import functools

import numpy as np
import scipy.stats

from tests import truth

# With these odds, stopping early raises the chance of passing by less than 0.003, whatever the
# true rate. test_seeds.py works that out exactly.
_ODDS = 1_000


@functools.cache
def _exposed_rate(trials, rate):
    """The true rate at which a count over all the trials passes only once in 100 times."""
    most = truth.most_failures(trials, rate)
    return scipy.stats.beta.isf(0.01, most + 1, trials - most)


def is_clear(failures, done, trials, rate):
    """Whether the first trials rule out the rates that all of them would reliably expose.

    This is Wald's sequential test, of half the claimed rate against the least such rate.
    """
    good, bad = rate / 2, _exposed_rate(trials, rate)
    log_odds = failures * np.log(good / bad) + (done - failures) * np.log((1 - good) / (1 - bad))
    return log_odds >= np.log(_ODDS)


def assert_rare(fails, trials, rate=0.05):
    """Asserts that each way to fail is seen in at most `truth.most_failures(trials, rate)` seeds.

    `fails` takes a seed, and says whether that run failed, in one way or in each of several.
    """
    failures, most = 0, truth.most_failures(trials, rate)
    for seed in range(trials):
        failures = failures + np.asarray(fails(seed), int)
        assert np.all(failures <= most), f"{failures} failures in {seed + 1} of {trials} seeds"
        if np.all(is_clear(failures, seed + 1, trials, rate)):
            return


def assert_at_least(count, outcomes, wanted=(True,)):
    """Asserts that so many outcomes are wanted ones, and takes no more from the iterator then."""
    seen = []
    for outcome in outcomes:
        seen.append(outcome)
        if sum(each in wanted for each in seen) == count:
            return
    raise AssertionError(f"Fewer than {count} of {seen} are among {wanted}")
