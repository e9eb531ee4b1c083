"""The analysis of measurements in unbiased bases, where a shot shows only a Pauli's syndrome.

If p is the weight of the evolution's Paulis outside a support S, then on N measured qubits

    (1 - |S| / (2^N + 1)) p  <=  P(violation)  <=  p.

A circuit's shots share one random rate, so limits come from Chernoff's bound over circuits.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import attrs
import cirq
import numpy as np
import scipy.sparse

from cirq_hamtest.analysis._tails import cluster_exponent
from cirq_hamtest.analysis.verdicts._arguments import check_property
from cirq_hamtest.analysis.verdicts._bell_analysis import log_supports
from cirq_hamtest.analysis.verdicts._findings import Ruling, Verdict
from cirq_hamtest.analysis.verdicts._histogram import NAMED_VIOLATIONS, Histogram
from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis
from cirq_hamtest.analysis.verdicts._rates import Question, crossing
from cirq_hamtest.analysis.verdicts._schedules import close_cap
from cirq_hamtest.analysis.verdicts._syndrome_decoding import MAX_WIDTH, Decoding, Events
from cirq_hamtest.paulis._labels import to_labels
from cirq_hamtest.paulis._mub import mub_basis
from cirq_hamtest.paulis._packed import pack
from cirq_hamtest.properties._families import Family
from cirq_hamtest.properties._supports import Property, Support, SupportedOn

# Every Pauli on 4 qubits. The integer program that picks among them has a variable for each
# event too, so it grows much faster than Bell sampling's. Past this, it picks among decoded Paulis.
MAX_LISTED_PAULIS = 255
# A byte each, and four while their syndromes are computed: 80 MB for one such array.
MAX_SUPPORT_LETTERS = 20_000_000
# For each term of a support, so many Paulis are decoded. The further ones are the largest
# violations, which the bound behind a "far" counts more exactly than undecoded ones.
_DECODED_PER_TERM = 2


def support_size(prop: Property, qubits: Sequence[cirq.Qid]) -> int:
    """The size of the property's largest support, the identity included."""
    if isinstance(prop, Family):
        return prop.max_terms(qubits) + 1
    return prop.size(qubits)  # type: ignore[attr-defined]


def visibility(prop: Property, qubits: Sequence[cirq.Qid], width: int) -> float:
    """Each Pauli of the support masks a given other Pauli in one basis, and no more."""
    return max(0.0, 1 - support_size(prop, qubits) / (2**width + 1))


def is_decoded(prop: Property, qubits: Sequence[cirq.Qid]) -> bool:
    """Whether the property is a family with too many Paulis to choose from to list them."""
    return isinstance(prop, Family) and prop.pool(qubits).size(qubits) - 1 > MAX_LISTED_PAULIS


def check_checkable(prop: Property, qubits: Sequence[cirq.Qid], width: int) -> None:
    """Refuses a property whose syndromes are too many to list, or too wide to decode."""
    check_property(prop, qubits)
    if is_decoded(prop, qubits) and width > MAX_WIDTH:
        raise ValueError(
            f"To test {prop!r}, the MUB test must decode syndromes of {width} measured qubits, "
            f"past its limit of {MAX_WIDTH}. Use BellTester."
        )
    if isinstance(prop, Family):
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

    A syndrome does not name its Pauli. On up to 62 measured qubits, a finding's `violations` are
    the Paulis that explain the most violating shots across bases; on more, there are none.
    """

    @property
    def _width(self) -> int:
        return self.samples[0].counts.width

    def _check(self, prop: Property) -> None:
        check_checkable(prop, self.qubits, self._width if self.samples else 0)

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
        pool = family.pool(self.qubits)
        if is_decoded(family, self.qubits):
            codes = self._decoding(family).codes
            codes = codes[pool.contains(codes, self.qubits)]
        else:
            codes = pool.codes(self.qubits)
        if not len(codes):
            return SupportedOn([])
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

    def _decoding(self, family: Family) -> Decoding:
        if family not in self._decodings:
            events = Events.of(self._histograms, len(self.qubits), self._width)
            most = _DECODED_PER_TERM * family.max_terms(self.qubits)
            self._decodings[family] = Decoding.of(events, most)
        return self._decodings[family]

    @functools.cached_property
    def _decodings(self) -> dict[Family, Decoding]:
        return {}

    def _exact_ruling(self, prop: Property, count: int, question: Question) -> Ruling:
        """A decoded support may not be the best. That is safe for "close", but not for "far"."""
        ruling = super()._exact_ruling(prop, count, question)
        if not (isinstance(prop, Family) and is_decoded(prop, self.qubits)):
            return ruling
        fewest = min(count, round(self._decoding(prop).fewest_violations(prop, self.qubits)))
        at_best = super()._exact_ruling(prop, fewest, question)
        distance = at_best.distance[0], ruling.distance[1]
        if ruling.verdict != Verdict.FAR or at_best.verdict == Verdict.FAR:
            return attrs.evolve(ruling, distance=distance)
        reason = (
            f"The best support that was found leaves {count:,} violations, but another might leave "
            f"only {fewest:,}. Use more ancillas, or BellTester."
        )
        return Ruling(Verdict.INCONCLUSIVE, distance, reason)

    def _violating_paulis(
        self, support: Support, outside: list[Histogram]
    ) -> list[tuple[str, int]]:
        if self._width > MAX_WIDTH:
            return []
        decoding = Decoding.of(Events.of(outside, len(self.qubits), self._width), NAMED_VIOLATIONS)
        found = zip(to_labels(decoding.codes), decoding.explained, strict=True)
        # Any two syndromes in different bases have a Pauli in common; a third is evidence.
        named = itertools.takewhile(lambda pair: len(pair[1]) > 2, found)
        return [(label, int(events.shots.sum())) for label, events in named]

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
