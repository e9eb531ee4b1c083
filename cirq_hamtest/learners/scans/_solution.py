"""The optima of one model of a scan."""

import itertools
from collections.abc import Iterable

import attrs
import numpy as np

from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._problem import Priced, Problem
from cirq_hamtest.fitting.multistart._optima import LocalOptima, margin
from cirq_hamtest.fitting.multistart._search import Multistart, windows
from cirq_hamtest.fitting.multistart._starts import Start
from cirq_hamtest.models._parameters import TERMS, Parameters

# The most that each part may spend, in nominal seconds: counted work, the same on any machine.
_POLISH, EXPLORE = 5.0, 3.0
# The best optima of the search that are refitted on the whole table.
_POLISHED = 8
# Terms that differ by less than this phase in the longest row may lead to one optimum.
_SAME_BASIN = 1.5


@attrs.frozen(eq=False)
class Solution:
    """The optima of one faithful model on the whole table."""

    problem: Problem
    priced: Priced
    optima: LocalOptima

    @classmethod
    def empty(cls, problem: Problem) -> "Solution":
        priced = problem.faithful()
        return cls(problem, priced, LocalOptima(priced.model, problem.table, problem.space))

    @classmethod
    def polished(cls, problem: Problem, found: list[Fit], refines: bool = False) -> "Solution":
        """From the optima of a search, the best first.

        Args:
            refines: Whether the units of the terms may change, to suit the best.
        """
        least = found[0].log_likelihood - margin(found[0])
        hopeful = [each for each in found if each.log_likelihood >= least]
        rates = problem.space.rates
        slowest = min(hopeful, key=lambda each: np.linalg.norm(rates(each.values[TERMS])))
        starts = [each.values for each in dict.fromkeys([found[0], slowest, *hopeful[:_POLISHED]])]
        if refines:
            problem, starts = problem.refined(starts)
        solution = cls.empty(problem)
        optima = solution.optima
        optima.add(starts[0])
        shift = np.linalg.norm(solution.best.values[TERMS] - starts[0][TERMS])
        # Its symmetric copies cost a step each from here, and many from the search's.
        optima.explore(solution.effort(EXPLORE))
        limit = optima.likelihood.spent + solution.effort(_POLISH)
        for start in starts[1:]:
            gaps = (np.linalg.norm(each.values[TERMS] - start[TERMS]) for each in optima.fits)
            if optima.likelihood.spent < limit and min(gaps) > min(2 * shift, _SAME_BASIN):
                optima.add(start)
        optima.explore(solution.effort(EXPLORE))
        return solution

    @property
    def best(self) -> Fit:
        return self.optima.best

    def effort(self, seconds: float) -> float:
        return self.priced.effort(seconds, self.problem.table.settings)


def parameters_of(problem: Problem) -> Parameters:
    """Of its quick model, on the whole table."""
    return problem.quick().model.parameters(float(problem.table.settings.lengths.max()))


def search(
    problem: Problem, seconds: float, patience: float = 1.0, first: Iterable[Start] = ()
) -> list[Fit]:
    """The optima of the quick model: from the starts `first`, and then from the problem's own."""
    quick, parameters = problem.quick(), parameters_of(problem)
    tables = windows(problem.table, len(parameters[TERMS].labels))
    every = itertools.chain(first, problem.starts(parameters))
    effort = quick.effort(seconds, tables[-1].settings)
    return Multistart(quick.model, tables, problem.space).run(every, effort, patience)
