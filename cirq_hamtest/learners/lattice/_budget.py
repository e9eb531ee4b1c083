"""How many circuits and shots a lattice gets, at first and after each look at its fit."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest._checks import significant
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.learners.lattice._candidates import Candidates
from cirq_hamtest.learners.lattice._design import is_ramsey, sighting_rate, sighting_rates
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
# Ramsey circuits: each qubit has four states and two axes. As shares of the shots at the long time,
# those of each time in the opening, and those at the briefest time after it.
_RAMSEY_CIRCUITS, _RAMSEY_SHARES = 8, (0.04, 0.25)
# The short time must fix every term alone, so it needs more than an added round does.
_LEAST_CIRCUITS, _LEAST_SHORT_CIRCUITS = 16, 48


@attrs.frozen
class CircuitSet:
    """So many circuits of one time, with so many shots each."""

    time: float
    circuits: int
    shots: int
    is_ramsey: bool = False

    @classmethod
    def sharing(cls, time: float, circuits: int, shots: float) -> "CircuitSet":
        return cls(time, circuits, max(math.ceil(shots / circuits), LEAST_SHOTS))

    @classmethod
    def ramsey(cls, time: float, shots: float) -> "CircuitSet":
        return attrs.evolve(cls.sharing(time, _RAMSEY_CIRCUITS, shots), is_ramsey=True)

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
        fitted: The places among the estimate's terms of those that are fitted, which come first.
    """

    estimate: LatticeFit
    strays: Candidates
    watched: LocalPaulis
    excess: np.ndarray
    fitted: slice

    @classmethod
    def in_vain(cls, estimate: LatticeFit) -> "Look":
        """At a fit that is not worth a search for strays, or another shot."""
        terms = estimate.model.terms
        nothing = np.zeros(len(terms))
        return cls(estimate, fitted_strays(estimate, len(terms)), terms, nothing, slice(None))

    def of_watched(self, shares: np.ndarray) -> np.ndarray:
        """From shares of the estimate's terms to those of the watched: 0 for one not fitted."""
        own = shares[self.fitted]
        return np.pad(own, (0, len(self.excess) - len(own)))


@attrs.frozen(eq=False, slots=False, kw_only=True)
class LatticeBudget:
    """The batches that bring terms of some weight to some standard error, over the local bound.

    Attributes:
        learns_fields: Whether the Z fields must have that error too.
        fits_spam: Whether the fit has rotations and preparation error. It lacks them only for a
            journal that a release without them began.
    """

    times: LatticeTimes
    terms: LocalPaulis
    weight: int
    standard_error: float
    learns_fields: bool
    fits_spam: bool = True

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
        batches = self._companions(share * self.long.total)
        if self.fits_spam:
            shots = _RAMSEY_SHARES[0] * self.long.total
            batches += [CircuitSet.ramsey(time, shots) for time in self.times.ramsey]
        return batches

    def second_round(self, time: float) -> list[CircuitSet]:
        """For this long time. Rotations move only Z fields, which matter if terms are learned."""
        batches = [attrs.evolve(self.long, time=time)]
        if self.fits_spam and self.learns_fields:
            shots = _RAMSEY_SHARES[1] * self.long.total
            batches.append(CircuitSet.ramsey(self.times.ramsey[0], shots))
        return batches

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
        estimate, table = look.estimate, look.estimate.table
        shots, is_long = table.row_shots, table.settings.times == table.settings.times.max()
        if self.fits_spam:
            is_brief = is_ramsey(table.settings) & ~is_long
            kinds = [~is_long & ~is_brief, is_brief]
            shares = [estimate.variance_shares(rows) for rows in kinds]
        else:
            kinds, shares = [~is_long], [estimate.offset_shares]
        at_long, at_others = shots[is_long].sum(), np.array([shots[rows].sum() for rows in kinds])
        lacking, growths = _growths(
            margin * look.excess, np.array(list(map(look.of_watched, shares))), at_others / at_long
        )
        growth, rates = _aimed_growth(look.watched, lacking)
        circuits = np.clip(
            growth * at_long / self.long.shots, _LEAST_CIRCUITS, self.long.circuits // 2
        )
        batches = [CircuitSet.sharing(time, int(circuits), growth * at_long)]
        # Much more at the long time alone would leave the nuisances as the largest errors.
        short_growth = max(growths[0], growth - 0.5)
        if short_growth > 0:
            batches += self._companions(short_growth * at_others[0])
        if not self.fits_spam:
            return batches, rates
        if growths[1] > 0:
            batches.append(CircuitSet.ramsey(self.times.ramsey[0], growths[1] * at_others[1]))
        # Rounded, so that a resumed run asks for the same shots though its fit differs a little.
        return [attrs.evolve(b, shots=int(significant(b.shots, 2))) for b in batches], rates

    def _companions(self, shots: float) -> list[CircuitSet]:
        """No evolution, for readout error; and the short time, for a start and the time offset."""
        circuits = max(self.long.circuits // 3, _LEAST_SHORT_CIRCUITS)
        return [
            CircuitSet.sharing(0.0, 6, _REFERENCE_SHARE * shots),
            CircuitSet.sharing(self.times.short, circuits, (1 - _REFERENCE_SHARE) * shots),
        ]


def _growths(
    excess: np.ndarray, shares: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cheapest further shots that shrink each term's error by its `excess`.

    Args:
        shares: By kind of circuit other than the long ones, and by term: how much of its variance
            only shots of that kind can take away.
        sizes: The shots of each kind so far, over the shots at the long time.

    Returns:
        What each term needs at the long time, and what all do of each other kind, as shares of the
        shots that they have.
    """
    long_shares = np.maximum(1 - shares.sum(axis=0), 1e-9)
    others = np.sqrt(shares * sizes[:, None])
    total, wanted = np.sqrt(long_shares) + others.sum(axis=0), 1 / (excess + 1e-9) ** 2
    by_others = np.maximum((others * total / wanted).max(axis=1) / sizes, 1)
    by_long = long_shares / (wanted - (shares / by_others[:, None]).sum(axis=0))
    return by_long - 1, by_others - 1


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
