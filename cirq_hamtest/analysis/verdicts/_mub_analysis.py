"""The analysis of measurements in unbiased bases, where a shot shows only a Pauli's syndrome.

If p is the weight of the evolution's Paulis outside a support S, then on N measured qubits

    (1 - |S| / (2^N + 1)) p  <=  P(violation)  <=  p.

A circuit's shots share one random rate, so limits come from Chernoff's bound over circuits.
"""

import functools
import math
from collections.abc import Sequence

import attrs
import cirq
import numpy as np
import scipy.sparse

from cirq_hamtest.analysis._tails import cluster_exponent
from cirq_hamtest.analysis.verdicts._bell_analysis import log_supports
from cirq_hamtest.analysis.verdicts._property_analysis import (
    NAMED_VIOLATIONS,
    Histogram,
    PropertyAnalysis,
    check_property,
)
from cirq_hamtest.analysis.verdicts._rates import crossing
from cirq_hamtest.analysis.verdicts._schedules import close_cap
from cirq_hamtest.paulis._labels import bits_to_codes, to_bits, to_labels, to_numbers
from cirq_hamtest.paulis._mub import mub_basis
from cirq_hamtest.paulis._packed import pack
from cirq_hamtest.properties._families import Family
from cirq_hamtest.properties._supports import Property, Support, SupportedOn

# Every Pauli on 4 qubits. The integer program that picks among them has a variable for each
# event too, so it grows much faster than Bell sampling's.
MAX_SEARCHED_PAULIS = 255
# A byte each, and four while their syndromes are computed: 80 MB for one such array.
MAX_SUPPORT_LETTERS = 20_000_000
# Decoding lists all 4^n Paulis in each basis, a million at this width. These two limit its time.
# It only names violations, so neither changes a verdict.
_MAX_DECODED_QUBITS = 10
_MAX_DECODED_BASES = 300


def support_size(prop: Property, qubits: Sequence[cirq.Qid]) -> int:
    """The size of the property's largest support, the identity included."""
    if isinstance(prop, Family):
        return prop.max_terms(qubits) + 1
    return prop.size(qubits)  # type: ignore[attr-defined]


def visibility(prop: Property, qubits: Sequence[cirq.Qid], width: int) -> float:
    """Each Pauli of the support masks a given other Pauli in one basis, and no more."""
    return max(0.0, 1 - support_size(prop, qubits) / (2**width + 1))


def check_checkable(prop: Property, qubits: Sequence[cirq.Qid]) -> None:
    """Refuses a property whose syndromes are too many to list or to search."""
    check_property(prop, qubits)
    if isinstance(prop, Family):
        pool = prop.pool(qubits).size(qubits) - 1
        if pool > MAX_SEARCHED_PAULIS:
            raise ValueError(
                f"To test {prop!r} on {len(qubits)} qubits, the MUB test must search supports "
                f"among {pool:,} Paulis, past its limit of {MAX_SEARCHED_PAULIS}. Use BellTester."
            )
        return
    size = support_size(prop, qubits)
    if size * len(qubits) > MAX_SUPPORT_LETTERS:
        raise ValueError(
            f"{prop} allows {size:,} Paulis on {len(qubits)} qubits, and the MUB test lists at "
            f"most {MAX_SUPPORT_LETTERS // len(qubits):,} there. Use BellTester."
        )


@functools.lru_cache(maxsize=4)
def _codes(support: Support, qubits: tuple[cirq.Qid, ...]) -> np.ndarray:
    return support.codes(qubits)


@attrs.frozen(kw_only=True, repr=False, slots=False)
class MubAnalysis(PropertyAnalysis):
    """The shots of a `MubTester`. `finding` asks them further questions.

    A syndrome does not name its Pauli. On up to 10 qubits, a finding's `violations` are the Paulis
    that explain the most violating shots across bases; on more, there are none.
    """

    @property
    def _width(self) -> int:
        return self.samples[0].counts.width

    def _check(self, prop: Property) -> None:
        check_checkable(prop, self.qubits)

    def _groups(self) -> list[slice]:
        count = len(self.calibration.reference if self.calibration else self.samples)
        return [slice(i, i + 1) for i in range(count)]

    def _visibility(self, prop: Property) -> float:
        return visibility(prop, self.qubits, self._width)

    def _log_choices(self, prop: Property) -> float:
        return log_supports(prop, self.qubits)

    def _syndromes(self, basis: int, codes: np.ndarray) -> np.ndarray:
        return _keys(mub_basis(self._width, basis).syndromes(codes))

    def _explained(self, support: Support, basis: int, bits: np.ndarray) -> np.ndarray:
        allowed = self._syndromes(basis, _codes(support, self.qubits))
        return np.isin(_keys(bits), allowed) | ~bits.any(axis=1)

    def _is_one_fault(self, bits: np.ndarray) -> np.ndarray:
        return bits.sum(axis=1) == 1

    def _best_support(self, family: Family) -> Support:
        codes = family.pool(self.qubits).codes(self.qubits)
        covers, weights = [np.zeros((0, len(codes)), bool)], [np.zeros(0)]
        for histogram in self._histograms:
            rows = histogram.bits.any(axis=1)
            covers.append(
                _keys(histogram.bits[rows])[:, None] == self._syndromes(histogram.basis, codes)
            )
            weights.append(histogram.weights[rows])
        # Bases repeat, so many events are explained by the same Paulis.
        cover, inverse = np.unique(np.concatenate(covers), axis=0, return_inverse=True)
        merged = np.bincount(inverse.ravel(), np.concatenate(weights), len(cover))
        chosen = family.best_support(codes, merged, scipy.sparse.csr_array(cover.astype(float)))
        return SupportedOn(to_labels(codes[chosen]))

    def _violating_paulis(
        self, support: Support, outside: list[Histogram]
    ) -> list[tuple[str, int]]:
        """Greedy decoding: name the Pauli that fits the most shots, set those aside, and repeat."""
        size = len(self.qubits)
        # A syndrome must also fit in an int64.
        if size > _MAX_DECODED_QUBITS or self._width > 62:
            return []
        generators = bits_to_codes(np.eye(2 * size, dtype=np.uint8))
        events = []
        for histogram in [h for h in outside if len(h.bits)][:_MAX_DECODED_BASES]:
            table = np.zeros(1, np.int64)
            flips = to_numbers(mub_basis(self._width, histogram.basis).syndromes(generators))
            for flip in flips[::-1]:
                table = np.concatenate([table, table ^ flip])
            for syndrome, weight in zip(to_numbers(histogram.bits), histogram.weights, strict=True):
                events.append((histogram.basis, np.flatnonzero(table == syndrome), weight))
        named: list[tuple[str, int]] = []
        while events and len(named) < NAMED_VIOLATIONS:
            scores = np.zeros(4**size)
            for _, paulis, weight in events:
                scores[paulis] += weight
            best = int(np.argmax(scores))
            # Any two syndromes in different bases have a Pauli in common; a third is evidence.
            if len({basis for basis, paulis, _ in events if best in paulis}) < 3:
                break
            (label,) = to_labels(bits_to_codes(to_bits(np.array([best]), 2 * size)))
            named.append((label, int(scores[best])))
            events = [event for event in events if best not in event[1]]
        return named

    def _tail_exponent(self, count: int, rate: float, cap: float, above: bool) -> float:
        """Minus the logarithm of a bound on the chance of a count this far from `rate`."""
        circuits, shots = len(self.samples), self.samples[0].counts.shots
        return circuits * float(cluster_exponent(count / circuits, rate, cap, shots, above))

    def _lower_rate(self, count: int, alpha: float, tolerance: float | None = None) -> float:
        cap = float(self._rates.cap(self._tau))
        if tolerance == 0:
            close = float(self._rates.high(self._tau, 0.0))
            exponent = self._tail_exponent(count, close, close_cap(self._rates, self._tau, 0), True)
            return close if exponent >= -math.log(alpha) else 0.0
        return crossing(
            lambda rate: -self._tail_exponent(count, rate, cap, True), math.log(alpha), cap
        )

    def _upper_rate(self, prop: Property, count: int, alpha: float) -> float:
        cap, level = float(self._rates.cap(self._tau)), self._log_choices(prop) - math.log(alpha)
        return crossing(lambda rate: self._tail_exponent(count, rate, cap, False), level, cap)

    def _contradicts_norm_bound(self, changed: int, alpha: float) -> bool:
        cap = float(self._rates.cap(self._tau))
        return self._tail_exponent(changed, cap, cap, True) > -math.log(alpha)


def _keys(bits: np.ndarray) -> np.ndarray:
    """One exact, comparable value for each row: from shape (rows, bits) to (rows,)."""
    words = pack(bits)
    return words[:, 0] if words.shape[1] == 1 else words.view(f"S{8 * words.shape[1]}")[:, 0]
