"""Exchange between the qubits of different gates, at any detuning.

To first order, c |10><01| + h.c. on two qubits only correlates their outcomes. Its response is a
product of two correlations, each within one gate, so no model has to hold both gates.
"""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.fitting._observations import measured_covariances
from cirq_hamtest.learners.layer._crosstalk import Pair
from cirq_hamtest.learners.layer._echoes import Echoes
from cirq_hamtest.learners.layer._spectrum import Peak, Responses, Spectrum, best_steps
from cirq_hamtest.learners.layer._stages import Kind, Stage

# For |10><01| and |11><00|: the terms of that entry plus its adjoint, for c = 1 and for c = i.
LABELS = "XX", "YY", "XY", "YX"
_TERMS = np.array([[[1, 1, 0, 0], [0, 0, -1, 1]], [[1, -1, 0, 0], [0, 0, 1, 1]]]) / 2
_SWAP_ENTRY = 0
# Each term's bound holds with 97.7% confidence, and far more unless it lies just at the bound.
UNSEEN_ERRORS = 2.0
# An amplitude A shows as sin(2A) / 2. Over normal A with the variance v, that loses 4v / 3 of it.
_SATURATION = 4 / 3
# The grid loses up to this much of a peak.
_NEAR_THRESHOLD = 0.7
# The clarity that a pair needs if both of its gates have clearer exchange.
_BESIDE_OTHERS = 2.0
# Circuits are left out where that variance is past this, as their other errors grow with it too.
_MOST_VARIANCE = 0.03


def deepest_for(angle: float) -> float:
    """The depth up to which exchange by this angle a layer is nearly of first order."""
    return _MOST_VARIANCE / angle**2 if angle else math.inf


@attrs.frozen(eq=False)
class Exchange:
    """What was found on one pair.

    Attributes:
        terms: For the `LABELS`, in a layer at the start of a circuit.
        standard_errors: Of those.
        angle: The swap angle in a layer.
        deepest: Deeper echoes saturate, and are left out of those figures.
        clarity: Its fall in chi-square, over the least that is significant.
    """

    terms: np.ndarray
    standard_errors: np.ndarray
    angle: float
    deepest: float
    clarity: float


@attrs.frozen(eq=False)
class Correlations:
    """Of one qubit, by stage: see `Echo.ladder_correlations`, and `Echo.pulses`."""

    values: Mapping[Stage, np.ndarray]
    pulses: Mapping[Stage, np.ndarray]

    @classmethod
    def of(cls, echoes: Echoes, side: int) -> "Correlations":
        stages = echoes.stages.items()
        values = {stage: echo.ladder_correlations(side) for stage, echo in stages}
        return cls(values, {stage: echo.pulses for stage, echo in stages})


class ExchangeScan:
    """Tests the likely pairs, and any other whose outcomes are correlated.

    Args:
        qubits: For each qubit of a gate that has echo circuits.
        owner: The gate of each qubit.
        delta: The allowed chance of a false find.

    Attributes:
        found: For each pair that shows it.
        bound: No other pair that was tested has a larger swap angle.
    """

    def __init__(
        self,
        tables: Mapping[Stage, CountsTable],
        qubits: Mapping[int, Correlations],
        owner: Mapping[int, int],
        likely: Collection[Pair],
        delta: float,
    ) -> None:
        self._qubits = qubits
        echoes = {stage: table for stage, table in tables.items() if stage.kind is Kind.ECHO}
        every = [
            (a, b) for a, b in itertools.combinations(sorted(qubits), 2) if owner[a] != owner[b]
        ]
        self._shots = {stage: table.row_shots for stage, table in echoes.items()}
        self._variances = {
            stage: 1 - table.site_means**2 + 1 / table.row_shots[:, None]
            for stage, table in echoes.items()
        }
        self._covariances = {stage: _covariances(table, every) for stage, table in echoes.items()}
        self.bound = 0.0
        is_likely = np.array([pair in likely for pair in every], bool)
        is_tested = is_likely | self._are_correlated(every, delta)
        finds = {}
        for place in np.flatnonzero(is_tested).tolist():
            finds[every[place]] = self._test(every[place], place, delta / int(is_tested.sum()))
        self.found = _without_second_order({p: x for p, x in finds.items() if x}, owner)

    def _weights(self, stage: Stage, pairs: Sequence[Pair]) -> np.ndarray:
        first, second = np.reshape(pairs, (-1, 2)).T.astype(int)
        variances = self._variances[stage]
        return self._shots[stage][:, None] / (variances[:, first] * variances[:, second])

    def _are_correlated(self, pairs: Sequence[Pair], delta: float) -> np.ndarray:
        chi_square, rows = np.zeros(len(pairs)), 0
        for stage, covariances in self._covariances.items():
            chi_square += (self._weights(stage, pairs) * covariances**2).sum(axis=0)
            rows += len(covariances)
        return np.asarray(special.chdtrc(rows, chi_square) * len(pairs) < delta)

    def _spectra(self, pair: Pair, place: int) -> list[Spectrum]:
        first, second = (self._qubits[qubit] for qubit in pair)
        parts: list[list[Responses]] = [[], []]
        for stage in sorted(first.values.keys() & second.values.keys()):
            (up, down), other = first.values[stage], second.values[stage]
            measured = self._covariances[stage][:, [place]], self._weights(stage, [pair])
            for own, (with_up, with_down) in zip(parts, (other[::-1], other), strict=True):
                values = -1j * (up * with_up - (down * with_down).conj())
                own.append(Responses(values[..., None], first.pulses[stage], *measured))
        return [Spectrum(own) for own in parts if own]

    def _test(self, pair: Pair, place: int, delta: float) -> Exchange | None:
        terms, variances = np.zeros((2, len(LABELS)))
        angle, deepest, clarity = 0.0, math.inf, 0.0
        for entry, spectrum in enumerate(self._spectra(pair, place)):
            peak, own_clarity = _highest_peak(spectrum, delta)
            clarity = max(clarity, own_clarity)
            if entry == _SWAP_ENTRY and own_clarity < _BESIDE_OTHERS:
                self.bound = max(self.bound, spectrum.largest_amplitude(UNSEEN_ERRORS))
            if peak is None or own_clarity < 1:
                continue
            own_deepest = _deepest(spectrum, peak)
            deepest = min(deepest, own_deepest)
            amplitude, covariance = _estimate(spectrum, peak, own_deepest)
            terms += [amplitude.real, amplitude.imag] @ _TERMS[entry]
            variances += np.einsum("at,ab,bt->t", _TERMS[entry], covariance, _TERMS[entry])
            angle = abs(amplitude) if entry == _SWAP_ENTRY else angle
        if clarity < 1:
            return None
        return Exchange(terms, np.sqrt(variances), angle, deepest, clarity)


def _highest_peak(spectrum: Spectrum, delta: float) -> tuple[Peak | None, float]:
    """With its `Exchange.clarity`. None if it cannot be significant."""
    threshold = 2 * math.log(2 * spectrum.choices / delta)
    if spectrum.statistics.max() <= _NEAR_THRESHOLD * threshold:
        return None, 0.0
    peak = spectrum.refined(best_steps([spectrum]))
    return peak, peak.gain / threshold / max(peak.reduced_chi_square, 1)


def _without_second_order(
    finds: Mapping[Pair, Exchange], owner: Mapping[int, int]
) -> dict[Pair, Exchange]:
    """Exchange and a flip within a gate together correlate other qubits of the same gates.

    That is noise, but only in some circuits, so its peaks are higher than those of shot noise.
    """
    kept: dict[Pair, Exchange] = {}
    exchanging: set[int] = set()
    for pair in sorted(finds, key=lambda pair: -finds[pair].clarity):
        gates = {owner[qubit] for qubit in pair}
        if not gates <= exchanging or finds[pair].clarity >= _BESIDE_OTHERS:
            kept[pair] = finds[pair]
            exchanging |= gates
    return dict(sorted(kept.items()))


def _loss(amplitude: complex, depth: int) -> float:
    return min(_SATURATION * depth * abs(amplitude) ** 2, 1.0)


def _deepest(spectrum: Spectrum, peak: Peak) -> float:
    """Twice the depth that a plan would choose. The shallowest echoes count in any case."""
    depths = [len(part.values) for part in spectrum.parts]
    unsaturated = abs(peak.amplitude) * (1 + _loss(peak.amplitude, max(depths)))
    return max(2 * deepest_for(unsaturated), min(depths))


def _estimate(spectrum: Spectrum, peak: Peak, deepest: float) -> tuple[complex, np.ndarray]:
    """The amplitude and its covariance, from the circuits up to this depth."""
    parts = [part for part in spectrum.parts if len(part.values) <= deepest]
    if len(parts) < len(spectrum.parts):
        peak = Spectrum(parts).refined(peak.steps)
    depth = max(len(part.values) for part in parts)
    # The shallower circuits lose less, so the truth lies between no loss and this one.
    loss = _loss(peak.amplitude, depth)
    amplitude = peak.amplitude * (1 + loss / 2)
    covariance = max(peak.reduced_chi_square, 1) * peak.covariance[:2, :2]
    return amplitude, covariance + np.eye(2) * (abs(amplitude) * loss / 6) ** 2


def _covariances(table: CountsTable, pairs: Sequence[Pair]) -> np.ndarray:
    """Shape (rows, pairs): of the two qubits' outcomes in one shot."""
    if not pairs:
        return np.zeros((len(table), 0))
    of_means = measured_covariances(table, pairs)
    return np.transpose(list(of_means.values())) * table.row_shots[:, None]
