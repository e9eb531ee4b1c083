"""The analysis of Bell sampling, where each shot names one Pauli of the evolution.

With exp(-iHt) = sum of U_x P_x, a shot gives the Pauli x with probability |U_x|^2. Shots are
independent, so the number outside a support is binomial, and its limits are Clopper and Pearson's.
A syndrome has 2n bits: the Pauli's x bits, and then its z bits.
"""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import cirq
import numpy as np

from cirq_hamtest.analysis._tails import (
    binomial_lower,
    binomial_upper,
    log_spanned_subsets,
    log_subsets,
)
from cirq_hamtest.analysis.verdicts._findings import Ruling, Verdict
from cirq_hamtest.analysis.verdicts._histogram import NAMED_VIOLATIONS, Histogram
from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis
from cirq_hamtest.analysis.verdicts._rates import MatchRates, Question, Rates
from cirq_hamtest.analysis.verdicts._schedules import NORM_CHECK_SHARE
from cirq_hamtest.paulis._labels import bits_to_codes, to_labels, weights
from cirq_hamtest.paulis._pauli_dict import PauliDict
from cirq_hamtest.properties._families import Family, Sparse
from cirq_hamtest.properties._supports import Matching, Property, Support, SupportedOn


def max_terms(prop: Property, qubits: Sequence[cirq.Qid]) -> int:
    """How many Paulis the analysis may choose after seeing the shots."""
    return prop.max_terms(qubits) if isinstance(prop, Family) else 0


def log_supports(prop: Property, qubits: Sequence[cirq.Qid]) -> float:
    """Bounds the logarithm of the number of supports that have the property."""
    if not isinstance(prop, Family):
        return 0.0
    return log_subsets(prop.pool(qubits).size(qubits) - 1, prop.max_terms(qubits))


def log_choices(prop: Property, qubits: Sequence[cirq.Qid], changed: Any) -> Any:
    """The log of a union bound's factor: all supports, or those that `changed` shots span."""
    spanned = log_spanned_subsets(changed, max_terms(prop, qubits))
    return np.minimum(log_supports(prop, qubits), spanned)


@attrs.frozen(kw_only=True, repr=False, slots=False)
class BellAnalysis(PropertyAnalysis):
    """The shots of a `BellTester`. `finding` asks them further questions.

    Attributes:
        sparsity_rule: How `Sparse` is decided; see `BellTester`.
    """

    sparsity_rule: str = "top-energy"

    def pauli_counts(self) -> PauliDict[str, int]:
        """How often each Pauli came up, the most frequent first. Corrected, if calibrated."""
        ranked = _ranked(self._histograms) if self.samples else []
        return PauliDict(ranked, self.qubits)

    def weight_spectrum(self) -> np.ndarray:
        """The share of shots whose Pauli acts on 0, 1, ..., n qubits."""
        if not self.samples:
            return np.zeros(len(self.qubits) + 1)
        (histogram,) = self._histograms
        sizes = weights(bits_to_codes(histogram.bits))
        return np.bincount(sizes, histogram.weights, len(self.qubits) + 1) / self.shots

    def _groups(self) -> list[slice]:
        return [slice(None)]

    def _explained(self, support: Support, basis: int, bits: np.ndarray) -> np.ndarray:
        return support.contains(bits_to_codes(bits), self.qubits)

    def _is_one_fault(self, bits: np.ndarray) -> np.ndarray:
        return weights(bits_to_codes(bits)) == 1

    def _best_support(self, family: Family) -> Support:
        (histogram,) = self._histograms
        codes = bits_to_codes(histogram.bits)
        rows = family.pool(self.qubits).contains(codes, self.qubits) & codes.any(axis=1)
        chosen = family.best_support(codes[rows], histogram.weights[rows])
        return SupportedOn(to_labels(codes[rows][chosen]))

    def _violating_paulis(
        self, support: Support, outside: list[Histogram]
    ) -> list[tuple[str, int]]:
        return _ranked(outside, NAMED_VIOLATIONS)

    def _log_choices(self, prop: Property) -> float:
        return float(log_choices(prop, self.qubits, self.shots * self._rates.cap(self._tau)))

    def _lower_rate(self, count: int, alpha: float, tolerance: float | None = None) -> float:
        return binomial_lower(count, self.shots, alpha)

    def _upper_rate(self, prop: Property, count: int, alpha: float) -> float:
        shots = self.shots - max_terms(prop, self.qubits)
        return binomial_upper(count, shots, math.log(alpha) - self._log_choices(prop))

    def _contradicts_norm_bound(self, changed: int, alpha: float) -> bool:
        return bool(binomial_lower(changed, self.shots, alpha) > self._rates.cap(self._tau))

    def _exact_ruling(self, prop: Property, count: int, question: Question) -> Ruling:
        ruling = super()._exact_ruling(prop, count, question)
        if self.sparsity_rule != "distinct" or not isinstance(prop, Sparse):
            return ruling
        # While at most s distinct Paulis are known, a far H shows a new one at the far rate.
        alpha = question.delta * (1 - NORM_CHECK_SHARE)
        changed = sum(sample.counts.nonzero for sample in self.samples)
        far = self._rates.low(self._tau, question.epsilon)
        enough = binomial_upper(prop.s, self.shots, math.log(alpha)) <= far
        if (
            enough
            and not count
            and not self._contradicts_norm_bound(changed, self._check_level(question.delta))
        ):
            return Ruling(Verdict.CLOSE, ruling.distance)
        stray = self.shots * self._rates.high(self._tau, question.tolerance)
        if count and stray <= alpha and ruling.verdict == Verdict.CLOSE:
            return Ruling(Verdict.FAR, ruling.distance)
        return ruling


@attrs.frozen(kw_only=True, repr=False, slots=False)
class MatchAnalysis(BellAnalysis):
    """The shots of a `MatchTester`: Paulis of the evolution with the target's undone."""

    _exact_rates: ClassVar[Rates] = MatchRates()
    _largest_distance: ClassVar[float] = 2.0

    def _check(self, prop: Property) -> None:
        if not isinstance(prop, Matching):
            raise ValueError(
                f"The shots of a match test cannot say whether H is {prop}, because the target's "
                "evolution was undone in them. Run BellTester for that."
            )


def _ranked(histograms: list[Histogram], most: int | None = None) -> list[tuple[str, int]]:
    ranked: list[tuple[str, int]] = []
    for histogram in histograms:
        rows = np.argsort(-histogram.weights, kind="stable")[:most]
        labels = to_labels(bits_to_codes(histogram.bits[rows]))
        ranked.extend(zip(labels, map(int, histogram.weights[rows]), strict=True))
    return ranked
