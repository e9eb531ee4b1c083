"""One gate's fit, and what may be wrong with it."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics._fit import Fit
from cirq_hamtest.analysis.dynamics._fitter import ROUGH, fit
from cirq_hamtest.analysis.dynamics._nuisances import FLIPS_DOWN, FLIPS_UP
from cirq_hamtest.analysis.dynamics._parameters import TERMS, Values
from cirq_hamtest.analysis.dynamics.layer._crosstalk import Pair
from cirq_hamtest.analysis.dynamics.layer._model import (
    CROSSTALK,
    DECAYS,
    PREPARATION,
    GateModel,
    decay_error,
)
from cirq_hamtest.counts._table import CountsTable

# The l2 norm of a gate's terms, and its decay, past which it is flagged.
FAR_ERROR, _FAST_DECAY = 0.35, 0.3
# A qubit is dead if its mean outcome differs by less than this between a state and its opposite.
_LEAST_CONTRAST = 0.2
# Many shots show flaws of the model that are too slight to matter. Those only widen the bars.
_POOR_DISPERSION = 1.5
# The first fit is tried from other starts too if it has this much misfit or decay.
_SUSPECT_DISPERSION, _SUSPECT_DECAY = 2.0, 0.15
_OTHER_STARTS = 12
# Another start wins by this much log-likelihood, which chance and a slight misfit do not give.
_CLEAR_LEAD = 15.0
# A depth is compared with the others on the terms of which it holds at least this share.
_LEAST_SHARE = 0.05


def dead_qubits(table: CountsTable) -> list[int]:
    """From the circuits of depth 0, which measure each qubit along the axis it was prepared in."""
    rows = np.flatnonzero(table.settings.times == 0)
    ones = np.array([table.counts[row].frequencies @ table.counts[row].bits for row in rows])
    shots = np.array([[table.counts[row].shots] for row in rows])
    minus = table.settings.minus[rows] > 0

    def share_of_ones(chosen: np.ndarray) -> np.ndarray:
        return (ones * chosen).sum(axis=0) / np.maximum((shots * chosen).sum(axis=0), 1)

    return np.flatnonzero(share_of_ones(minus) - share_of_ones(~minus) < _LEAST_CONTRAST).tolist()


@attrs.frozen
class Coupling:
    """The ZZ of a pair.

    Attributes:
        deviation: Infinite if no gate saw it.
        scatter: The deviation as the scatter between circuits gives it: rough, but it holds even
            if a qubit's frequency jitters.
    """

    strength: float = 0.0
    deviation: float = math.inf
    scatter: float = 0.0

    @classmethod
    def combined(cls, estimates: Sequence["Coupling"]) -> "Coupling":
        """Of independent estimates."""
        if not estimates:
            return cls()
        precisions = np.array([each.deviation**-2 for each in estimates])
        weights = precisions / precisions.sum()
        return cls(
            strength=float(weights @ [each.strength for each in estimates]),
            deviation=float(precisions.sum() ** -0.5),
            scatter=float(np.linalg.norm(weights * [each.scatter for each in estimates])),
        )

    @property
    def significance(self) -> float:
        return abs(self.strength) / self.deviation

    @property
    def wary_significance(self) -> float:
        return abs(self.strength) / max(self.deviation, self.scatter)


@attrs.frozen(eq=False, slots=False)
class GateFit:
    """A gate's model and its fit.

    Attributes:
        pairs: Those whose ZZ it fitted, in the model's order.
    """

    model: GateModel
    pairs: tuple[Pair, ...]
    fit: Fit

    @classmethod
    def of(
        cls,
        model: GateModel,
        pairs: tuple[Pair, ...],
        table: CountsTable,
        start: Values,
        gain: float,
    ) -> "GateFit":
        """With no start, the ideal gate is tried, and then others if that fits badly."""
        # The fitter limits its steps by the table's longest time.
        reached = attrs.evolve(
            table.settings, times=np.minimum(table.settings.times, model.batches[-1].depth)
        )
        table = CountsTable(reached, table.counts)
        best = fit(model, table, start, gain)
        if start:
            return cls(model, pairs, best)
        paulis, rng = model.gate.algebra, np.random.default_rng(0)
        for _ in range(_OTHER_STARTS):
            is_faded = decay_error(best.values)[0] > _SUSPECT_DECAY
            if best.goodness.dispersion < _SUSPECT_DISPERSION and not is_faded:
                break
            far = {TERMS: rng.normal(size=len(paulis.labels)) * 1.5 / math.sqrt(len(paulis.labels))}
            other = fit(model, table, far, ROUGH)
            lead = other.log_likelihood - best.log_likelihood
            if lead > _CLEAR_LEAD * max(other.goodness.dispersion, 1):
                best = other
        smallest = {**best.values, TERMS: paulis.smallest_terms(best.values[TERMS])}
        if not np.allclose(smallest[TERMS], best.values[TERMS]):
            best = fit(model, table, smallest, gain)
        return cls(model, pairs, best)

    @property
    def terms(self) -> np.ndarray:
        return self.fit.values[TERMS]

    @property
    def unitary(self) -> np.ndarray:
        """What the gate really does."""
        gate = self.model.gate
        return gate.algebra.error_unitary(self.terms) @ gate.unitary

    @property
    def depth(self) -> int:
        """Of its deepest circuits."""
        return self.model.batches[-1].depth

    @functools.cached_property
    def decay(self) -> float:
        """The chance of an incoherent error in one repeat."""
        return decay_error(self.fit.values)[0]

    def decay_deviation(self) -> float:
        _, slopes = decay_error(self.fit.values)
        rates = np.concatenate([self.fit.parameters.indices(name) for name in DECAYS])
        return self.widening * math.sqrt(
            slopes @ self.fit.covariance[np.ix_(rates, rates)] @ slopes
        )

    @functools.cached_property
    def dispersion(self) -> float:
        """That of all circuits, or of the deepest if it is clearly more: they set the terms."""
        goodness, deepest = self.fit.goodness, self.model.batches[-2:]
        cells = [batch.counts.size - len(batch.counts) for batch in deepest]
        deep = np.average(goodness.by_marginal[-2:], weights=cells)
        return float(max(goodness.dispersion, deep / (1 + math.sqrt(2 / sum(cells)))))

    @property
    def widening(self) -> float:
        return math.sqrt(max(self.dispersion, 1))

    @property
    def is_poor(self) -> bool:
        return self.fit.goodness.is_poor and self.dispersion > _POOR_DISPERSION

    @property
    def is_far(self) -> bool:
        return float(np.linalg.norm(self.terms)) > FAR_ERROR

    @property
    def is_faded(self) -> bool:
        # A misfit passes for decay too.
        return self.decay > _FAST_DECAY and not self.is_poor

    def drift(self, threshold: float) -> float:
        """The most that a term differs between one depth and the rest, by so many deviations.

        Depths run one after another, so this shows drift. Chi-square would dilute it.
        """
        expansion, terms = self.fit.expansion, self.fit.parameters.indices(TERMS)
        total, largest = expansion.information().diagonal()[terms], 0.0
        for share in expansion.shares:
            own = np.zeros_like(self.fit.covariance)
            own[np.ix_(share.indices, share.indices)] = share.information
            # What the fit as a whole has absorbed cannot show.
            left = (own - own @ self.fit.covariance @ own).diagonal()[terms]
            scores = np.abs(expansion.scores[np.ix_(share.marginal.rows, terms)].sum(axis=0))
            is_telling = left > _LEAST_SHARE * total
            is_clear = scores > threshold * self.widening * np.sqrt(np.abs(left))
            chosen = is_telling & is_clear
            largest = max(largest, (scores[chosen] / left[chosen]).max(initial=0))
        return float(largest)

    def deviations(self) -> np.ndarray:
        """Of the terms, widened by any misfit."""
        return self.widening * self.fit.deviations()

    def covariance(self) -> np.ndarray:
        """The same, as a matrix."""
        terms = self.fit.parameters.indices(TERMS)
        return self.widening**2 * self.fit.covariance[np.ix_(terms, terms)]

    def crosstalk(self) -> dict[Pair, Coupling]:
        """Each pair's ZZ, from this gate alone."""
        if not self.pairs:
            return {}
        columns = self.fit.covariance[:, self.fit.parameters.indices(CROSSTALK)]
        scatters = np.linalg.norm(self.fit.expansion.scores @ columns, axis=0)
        deviations = self.widening * self.fit.deviations(CROSSTALK)
        figures = np.c_[self.fit.values[CROSSTALK], deviations, scatters].tolist()
        return {pair: Coupling(*each) for pair, each in zip(self.pairs, figures, strict=True)}

    def readout_errors(self) -> np.ndarray:
        """For each qubit, the chances to read 1 for 0 and 0 for 1, with the preparation's error."""
        flips = np.c_[self.fit.values[FLIPS_UP], self.fit.values[FLIPS_DOWN]]
        return flips + (self.fit.values[PREPARATION] * (1 - flips.sum(axis=1)))[:, None]

    def distance(self, other: "GateFit") -> float:
        """The largest difference of a term or a ZZ, in deviations."""
        moves = list(np.abs(self.terms - other.terms) / self.deviations())
        theirs = other.crosstalk()
        for pair, own in self.crosstalk().items():
            moves.append(abs(own.strength - theirs.get(pair, Coupling()).strength) / own.deviation)
        return float(max(moves))
