"""Limits on the two nuisances that circuits of two times can hardly tell from the terms.

Preparation error shrinks the couplings, and quasi-static detuning moves the fields. Left free, they
would cost many shots. But each is a part of something that the counts show well: of the errors with
no evolution, and of the decay. So it lies between 0 and that, and the fit gives it a normal prior
whose mean and standard deviation are both half the limit. A truth at either end is then one
standard deviation off, which error bars of three or more allow for.
"""

from typing import NamedTuple

import numpy as np

from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.models._decay import AXIS_DECAY
from cirq_hamtest.models._schedule import OFFSET

# The standard errors that a limit allows for its own noise.
_SLACK = 2
# A variance v takes 2 v t^2 from a free qubit's <X> and <Y>, which passes for a mean rate of
# 4 v t / 3. Fields across Z hide a part: less than half, at the phases that the long time has.
_RATE_OF_VARIANCE = 4 / 3 / 2


class Prior(NamedTuple):
    """A normal law for each member of a group."""

    means: np.ndarray
    deviations: np.ndarray

    @classmethod
    def below(cls, limits: np.ndarray, errors: np.ndarray) -> "Prior":
        """For what lies between 0 and limits that were measured with these standard errors."""
        limits = np.maximum(limits, 0)
        return cls(limits / 2, (limits + _SLACK * errors) / 2)


def preparation_prior(table: CountsTable) -> Prior:
    """With no evolution, a flipped start adds to the errors of both a 0 and a 1."""
    settings, rates, errors = table.settings, [], []
    for minus in 0, 1:
        shots = (
            table.row_shots[:, None] * (settings.times == 0)[:, None] * (settings.minus == minus)
        )
        wrong = (shots * (1 - (1 - 2 * minus) * table.site_means) / 2).sum(axis=0)
        rates.append(wrong / shots.sum(axis=0))
        errors.append(np.sqrt(wrong + 1) / shots.sum(axis=0))
    rarer = np.argmin(rates, axis=0)
    return Prior.below(np.choose(rarer, rates), np.choose(rarer, errors))


def detuning_prior(steady: Fit, longest: float) -> Prior:
    """Of each qubit's variance, from a fit that had to take it for decay."""
    columns = np.transpose([steady.parameters.indices(name) for name in AXIS_DECAY.values()])
    rates = steady.vector[columns].mean(axis=1)
    variances = steady.covariance[columns[:, :, None], columns[:, None]].mean(axis=(1, 2))
    errors = steady.goodness.widening * np.sqrt(variances)
    unit = _RATE_OF_VARIANCE * (longest + steady.values[OFFSET][0])
    return Prior.below(rates / unit, errors / unit)
