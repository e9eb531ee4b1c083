"""Verdicts from an estimate of H, and a match test that bounds its error.

The match test proves |H - estimate| <= radius, in the l2 norm. If the estimate is at the distance d
from a property, then by the triangle inequality H is between d - radius and d + radius from it.
"""

import math
from collections.abc import Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest.analysis._tails import binomial_upper
from cirq_hamtest.analysis.verdicts._arguments import check_property
from cirq_hamtest.analysis.verdicts._bell_analysis import MatchAnalysis
from cirq_hamtest.analysis.verdicts._findings import Finding, Verdict, choose
from cirq_hamtest.analysis.verdicts._histogram import NAMED_VIOLATIONS
from cirq_hamtest.analysis.verdicts._rates import crossing
from cirq_hamtest.paulis._labels import to_codes
from cirq_hamtest.paulis._pauli_dict import PauliDict
from cirq_hamtest.properties._families import Family
from cirq_hamtest.properties._supports import Property, Support, SupportedOn


def terms_outside(
    terms: dict[str, float], prop: Property, qubits: Sequence[cirq.Qid], scale: float
) -> dict[str, float]:
    """What the nearest Hamiltonian with the property lacks. `scale` is a size that matters."""
    codes = to_codes(list(terms), len(qubits))
    if isinstance(prop, Family):
        is_kept = prop.pool(qubits).contains(codes, qubits)
        # The solver's tolerances are absolute.
        weights = (np.array(list(terms.values())) / scale) ** 2
        is_kept[is_kept] = prop.best_support(codes[is_kept], weights[is_kept])
    elif isinstance(prop, Support):
        is_kept = prop.contains(codes, qubits)
    return {x: value for (x, value), kept in zip(terms.items(), is_kept, strict=True) if not kept}


@attrs.frozen(kw_only=True, repr=False, slots=False)
class EchoAnalysis(MatchAnalysis):
    """The estimate of an `EchoTester`, with the shots that certify it.

    All findings at one `delta` rest on the same bound, so they are right together: a further
    question adds nothing to the chance of error.

    Attributes:
        estimate: From labels to coefficients.
        error_bars: The learner's own, by label. No verdict rests on them.
        shortfall: Why the bound is too wide, if it is.
    """

    estimate: dict[str, float]
    error_bars: dict[str, float]
    shortfall: str = ""

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "estimate", PauliDict(self.estimate, self.qubits))
        object.__setattr__(self, "error_bars", PauliDict(self.error_bars, self.qubits))

    def radius(self, delta: float | None = None) -> float:
        """H is within this distance of the estimate, with probability 1 - `delta`; proved."""
        if self.doubt:
            return math.inf
        changed = sum(sample.counts.nonzero for sample in self.samples)
        ceiling = binomial_upper(changed, self.shots, math.log(delta or self.delta))
        distance = crossing(
            lambda d: self._rates.low(self._tau, d), ceiling, self._largest_distance
        )
        return self.norm_bound * distance

    def support(self, prop: Property) -> Support:
        """The terms of the estimate that a `Sparse` or `LowIntersection` property keeps."""
        check_property(prop, self.qubits)
        if isinstance(prop, Support):
            return prop
        outside = terms_outside(self.estimate, prop, self.qubits, self.epsilon - self.tolerance)
        return SupportedOn([label for label in self.estimate if label not in outside])

    def finding(
        self,
        prop: Property,
        *,
        epsilon: float | None = None,
        tolerance: float | None = None,
        delta: float | None = None,
    ) -> Finding:
        """Tests a property by the estimate's distance from it, give or take the radius."""
        epsilon, tolerance, delta = self._asked(epsilon, tolerance, delta)
        check_property(prop, self.qubits)
        outside = terms_outside(self.estimate, prop, self.qubits, epsilon - tolerance)
        distance, radius = math.hypot(*outside.values()), self.radius(delta)
        low, high = max(distance - radius, 0.0), distance + radius
        verdict = choose(high < epsilon, low > tolerance, 2 * distance < epsilon + tolerance)
        reason = ""
        if verdict == Verdict.INCONCLUSIVE:
            reason = (
                self.doubt
                or self.shortfall
                or (
                    f"The estimate is certified to within {radius:.3g}, which cannot resolve this "
                    "question. Widen the gap, or run a tester made for it."
                )
            )
        largest = sorted(outside.items(), key=lambda term: -abs(term[1]))[:NAMED_VIOLATIONS]
        return Finding(
            property=prop,
            verdict=verdict,
            distance=(low, high),
            violations=[(x, value) for x, value in largest if abs(value) > self.error_bars[x]],
            reason=reason,
            epsilon=epsilon,
            tolerance=tolerance,
            delta=delta,
        )
