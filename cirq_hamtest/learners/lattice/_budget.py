"""How many circuits and shots a lattice gets, at first and after each look at its fit."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.learners.lattice._candidates import Candidates
from cirq_hamtest.learners.lattice._design import sighting_rate, sighting_rates
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.learners.lattice._strays import fitted_strays
from cirq_hamtest.learners.lattice._times import LatticeTimes
from cirq_hamtest.paulis._local import LocalPaulis

# With fewer, a circuit's mean outcomes are far from normal.
LEAST_SHOTS = 100
# The shares and sizes here set only the cost, which `benchmarks.lattices` measures. Error bars come
# from the counts. The worst-seen term's error, over what its first-order effect gives on average:
_SHORTFALL = 1.3
# As shares of the shots at the long time.
_OPENING_SHARES, _CHECK_SHARE = (0.14, 0.4), 0.1
# Of the shots that are not at the long time, those with no evolution.
_REFERENCE_SHARE = 0.12
# A check looks for gross faults, which so few shots show.
_CHECK_CIRCUITS, _CHECK_SHOTS = 24, 200
# The short time must fix every term alone, so it needs more than an added round does.
_LEAST_CIRCUITS, _LEAST_SHORT_CIRCUITS = 16, 48


@attrs.frozen
class CircuitSet:
    """So many circuits of one time, with so many shots each."""

    time: float
    circuits: int
    shots: int

    @classmethod
    def sharing(cls, time: float, circuits: int, shots: float) -> "CircuitSet":
        return cls(time, circuits, max(math.ceil(shots / circuits), LEAST_SHOTS))

    @property
    def total(self) -> int:
        return self.circuits * self.shots


@attrs.frozen(eq=False)
class Look:
    """What a protocol makes of the counts so far.

    Attributes:
        estimate: Of the support's terms, and then of any strays that were found.
        strays: What is known of the terms outside the support.
        watched: The terms whose precision matters.
        excess: For each of those, its error over what is wanted. None above 1 ends the run.
        offset_shares: For each, the share of its variance that is due to the time offset.
    """

    estimate: LatticeFit
    strays: Candidates
    watched: LocalPaulis
    excess: np.ndarray
    offset_shares: np.ndarray

    @classmethod
    def in_vain(cls, estimate: LatticeFit) -> "Look":
        """At a fit that is not worth a search for strays, or another shot."""
        terms = estimate.model.terms
        nothing = np.zeros(len(terms))
        return cls(estimate, fitted_strays(estimate, len(terms)), terms, nothing, nothing)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class LatticeBudget:
    """The batches that bring terms of some weight to some standard error, over the local bound."""

    times: LatticeTimes
    terms: LocalPaulis
    weight: int
    standard_error: float

    @functools.cached_property
    def long(self) -> CircuitSet:
        """Each circuit gives one number a qubit, so there are several for each unknown on one."""
        unknowns = self.terms.sums_by_qubit(1 / self.terms.weights).max()
        circuits = max(7 * unknowns + 40, 16 / sighting_rate(min(self.weight, 4)))
        time = self.times.long(self.times.phase)
        phase = (time - self.times.lag) * self.times.bound
        shots = (_SHORTFALL / (2 * phase * self.standard_error)) ** 2 / sighting_rate(
            max(self.weight, 2)
        )
        return CircuitSet.sharing(time, 8 * math.ceil(circuits / 8), shots)

    @property
    def opening(self) -> list[CircuitSet]:
        """All qubits share one time offset, so a wide lattice needs fewer shots for it."""
        share = float(np.clip(2 / self.terms.num_qubits, *_OPENING_SHARES))
        return self._companions(share * self.long.total)

    @property
    def checks(self) -> list[CircuitSet]:
        times = self.times.checks
        shots = _CHECK_SHARE * self.long.total / _CHECK_CIRCUITS / max(len(times), 1)
        return [
            CircuitSet(time, _CHECK_CIRCUITS, min(math.ceil(shots), _CHECK_SHOTS)) for time in times
        ]

    def cost(self, batches: Sequence[CircuitSet]) -> Cost:
        total, size = Cost(), self.terms.num_qubits
        for batch in batches:
            shots, time = batch.total, batch.time
            total += Cost(shots, batch.circuits, shots if time else 0, shots * time, time, size)
        return total

    def further(
        self, look: Look, time: float, margin: float
    ) -> tuple[list[CircuitSet], np.ndarray]:
        """New circuits, and how well each should show each watched term.

        They aim at errors that are smaller than needed by the factor `margin`.
        """
        table = look.estimate.table
        shots, is_long = table.row_shots, table.settings.times == table.settings.times.max()
        at_long, at_short = shots[is_long].sum(), shots[~is_long].sum()
        lacking, short_growth = _growths(
            margin * look.excess, look.offset_shares, at_short / at_long
        )
        growth, rates = _aimed_growth(look.watched, lacking)
        circuits = np.clip(
            growth * at_long / self.long.shots, _LEAST_CIRCUITS, self.long.circuits // 2
        )
        batches = [CircuitSet.sharing(time, int(circuits), growth * at_long)]
        # Much more at the long time alone would leave the nuisances as the largest errors.
        short_growth = max(short_growth, growth - 0.5)
        if short_growth > 0:
            batches += self._companions(short_growth * at_short)
        return batches, rates

    def _companions(self, shots: float) -> list[CircuitSet]:
        """No evolution, for readout error; and the short time, for a start and the time offset."""
        circuits = max(self.long.circuits // 3, _LEAST_SHORT_CIRCUITS)
        return [
            CircuitSet.sharing(0.0, 6, _REFERENCE_SHARE * shots),
            CircuitSet.sharing(self.times.short, circuits, (1 - _REFERENCE_SHARE) * shots),
        ]


def _growths(
    excess: np.ndarray, offset_shares: np.ndarray, short_share: float
) -> tuple[np.ndarray, float]:
    """The cheapest further shots that shrink each term's error by its `excess`.

    Args:
        offset_shares: How much of each term's variance only shots at the short time can take away.
        short_share: Those shots so far, over the shots at the long time.

    Returns:
        What each term needs at the long time, and what all do at the short one, as shares of the
        shots that they have.
    """
    long, short = np.sqrt(1 - offset_shares), np.sqrt(offset_shares * short_share)
    wanted = 1 / (excess + 1e-9) ** 2
    by_short = max(float((short * (long + short) / wanted).max()) / short_share, 1)
    by_long = (1 - offset_shares) / (wanted - offset_shares / by_short)
    return by_long - 1, by_short - 1


def _aimed_growth(terms: LocalPaulis, lacking: np.ndarray) -> tuple[float, np.ndarray]:
    """How many aimed circuits would do, as a share of those so far, and the sightings to aim for.

    Args:
        lacking: For each term, the further information that it needs, as a share of what it has.

    Returns:
        That share, and how many times a circuit should show each term.
    """
    rates = sighting_rates(terms)
    share = max(float(lacking.max()), 1e-3)
    while True:
        # An aimed sighting is worth less than it seems, once fields have turned the axes.
        aimed = 2 * rates * np.maximum(lacking / (0.9 * share) - 1, 0)
        if aimed.max() > 0.3 or aimed @ terms.weights > terms.num_qubits / 3 or share < 0.05:
            return share, rates * lacking / share
        share *= 0.9
