"""Notices a sampler that returns the same shots again, as it does if seeded anew each time."""

import math

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.counts._counts import Counts

# A run makes up to about a million comparisons, so chance gives a warning in one run of a million.
_LOG_CHANCE = math.log(1e-12)


@attrs.define
class RepetitionWatch:
    """Compares each job's histograms with its first. Equal ones in a row add to the evidence."""

    _first: dict[int, Counts] = attrs.Factory(dict)
    _log_chance: dict[int, float] = attrs.Factory(dict)

    def add(self, job: int, counts: Counts) -> bool:
        """Returns whether independent shots would hardly ever be as alike as the job's so far."""
        if job not in self._first:
            self._first[job] = counts
            return False
        first = self._first[job]
        if first.shots != counts.shots:
            return False
        is_equal = np.array_equal(first.frequencies, counts.frequencies) and first == counts
        earlier = self._log_chance.get(job, 0.0)
        self._log_chance[job] = earlier + _log_likeliest(counts) if is_equal else 0.0
        return self._log_chance[job] < _LOG_CHANCE


def _log_likeliest(counts: Counts) -> float:
    """The log of the most probability that any distribution gives to this very histogram."""
    seen, shots = counts.frequencies, counts.shots
    orders = special.gammaln(shots + 1) - special.gammaln(seen + 1).sum()
    return float(orders + seen @ np.log(seen / shots))


def repetition_warning(sampler: str) -> str:
    return (
        f"{sampler} returned the very same counts in several calls, so its shots are not "
        "independent, and no error bar or verdict holds. Do not seed it anew for each call, or "
        "alike in a resumed run. Pass the seed to run() instead."
    )
