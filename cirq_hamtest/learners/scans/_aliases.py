"""Looks for signs that the slowest fit to evenly spaced times is the alias of a faster one.

Where every time is a multiple of the step, no data can show that. Otherwise the alias has another
phase at time 0, which a time offset makes up for; or, with several terms, it fits worse.
"""

import numpy as np

from cirq_hamtest.diagnostics._diagnosis import SIGNIFICANT
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._optimizer import maximize
from cirq_hamtest.fitting.multistart._optima import margin
from cirq_hamtest.learners.scans._solution import Solution
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._schedule import OFFSET

# Aliases that are up to this many whole turns a step away are tried. Among more, one would have
# any given phase by chance.
_TURNS = 2
# In nominal seconds.
_EFFORT = 1.0


def faster_aliases(solution: Solution, chosen: Fit, step: float | None) -> list[Fit]:
    """Those that fit clearly better than the chosen optimum, or as well with no time offset."""
    if step is None:
        return []
    better = [each for each in solution.optima.fits if each.gain_over(chosen) > SIGNIFICANT]
    return better or _without_offset(solution, chosen, step)


def has_offset(fit: Fit) -> bool:
    """Whether its time offset is clearly not 0."""
    if OFFSET not in fit.values:
        return False
    return bool((fit.values[OFFSET] / fit.standard_errors(OFFSET))[0] ** 2 > SIGNIFICANT)


def _without_offset(solution: Solution, chosen: Fit, step: float) -> list[Fit]:
    if not has_offset(chosen):
        return []
    likelihood, parameters = chosen.likelihood, chosen.parameters
    limit = likelihood.spent + solution.effort(_EFFORT)
    periods = [step / turns for turns in range(1, _TURNS + 1)]
    found = []
    for terms in solution.problem.space.aliases(chosen.values[TERMS], periods):
        if likelihood.spent > limit:
            break
        start = {**chosen.values, TERMS: terms, OFFSET: np.zeros(1)}
        loss = chosen.log_likelihood - likelihood.value(parameters.pack(start))
        if parameters[TERMS].allows(terms) and loss < 10 * margin(chosen):
            fitted = maximize(likelihood, start, held=parameters.indices(OFFSET).tolist())
            # It has a parameter less, so chance alone makes it fit a little worse.
            if chosen.gain_over(fitted) < SIGNIFICANT / 2:
                found.append(fitted)
    return found
