"""Learning by Bell sampling and Clifford shadows of the Choi state."""

import functools
import math
import random

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis._tails import binomial_upper
from cirq_hamtest.analysis.choi._bell_states import bell_states, sampled_paulis
from cirq_hamtest.analysis.choi._shadows import coherences, median_of_means
from cirq_hamtest.analysis.verdicts._bell_analysis import BellAnalysis
from cirq_hamtest.analysis.verdicts._rates import crossing
from cirq_hamtest.boxes._units import units_advice
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Counts, Sample
from cirq_hamtest.execution._rounds import Job, Rounds
from cirq_hamtest.learners._choi_learner import ChoiLearner, as_support, listed
from cirq_hamtest.learners._clifford_shadows import ShadowPlan
from cirq_hamtest.paulis._bases import StabilizerBasis, count_bases
from cirq_hamtest.paulis._dense import POWERS_OF_I
from cirq_hamtest.properties._families import Sparse
from cirq_hamtest.properties._supports import KLocal, Support
from cirq_hamtest.results._learner_result import LearnerResult

# The share b of the accuracy that the bias takes. As tau^2 is proportional to b, the total time is
# proportional to 1 / (sqrt(b) (1 - b)^2), which is least at b = 1/5.
_BIAS_SHARE = 0.2
# The chance of a false warning about the norm bound or the structure: small beside any usual delta.
_SIGNIFICANCE = 1e-4
# One shot's variance is at most 1. Of that, at most 4 (1 - p(identity)) is due to the choice of
# Clifford: "Shadows" in docs/methods proves both. Any factor from 4 up keeps the guarantee, and
# stored runs need this one to resume.
_CLIFFORD_VARIANCE = 4.2
# Shares of delta: for missing a term, for the limit on 1 - p(identity), and for the estimates. The
# estimates take the most shots, so they get the most.
_MISS, _LIMIT, _ESTIMATE = 0.15, 0.05, 0.8


@attrs.frozen
class Rounding:
    """Learn every coefficient to `accuracy`, and drop the estimates of size `floor` or less."""

    accuracy: float
    floor: float = 0.0


def rounding(
    structure: Support | Sparse | None, epsilon: float, qubits: tuple[cirq.Qid, ...]
) -> Rounding:
    """How a bound on each coefficient becomes one on their l2 norm, in units of the norm bound."""
    if structure is None:
        return Rounding(epsilon)
    if isinstance(structure, Sparse):
        half = epsilon / (2 * math.sqrt(max(structure.max_terms(qubits), 1)))
        # The cap on the qubits keeps the power of 4 within a float's range.
        plain = Rounding(epsilon / math.sqrt(4.0 ** min(len(qubits), 500) - 1))
        return max(Rounding(half, half), plain, key=lambda rule: rule.accuracy)
    count = structure.size(qubits) - 1
    if count > 1e50:
        raise ValueError(f"{structure} allows over 1e50 terms here, too many to bound. Lower k.")
    counted = Rounding(epsilon / math.sqrt(max(count, 1)))
    if not isinstance(structure, KLocal):
        return counted
    # Bohnenblust-Hille with constant 3^k, for a traceless part of norm up to 2: the terms below
    # 2 floor hold at most half of epsilon^2, and at most (2 / floor)^2 terms are above floor / 2.
    # That constant is proved for k = 1. For more, this rule is always past the limit on Cliffords.
    k = structure.k
    floor = math.exp((k + 1) / 2 * math.log(epsilon**2 / 2) - k * math.log(2 * 3.0**k)) / 2
    return max(counted, Rounding(floor * epsilon / math.sqrt(8), floor), key=lambda r: r.accuracy)


@attrs.frozen(slots=False, eq=False)
class ShadowLearner(ChoiLearner):
    """Learns any Hamiltonian with a proof, from one short evolution in each shot.

    Bell sampling finds the large terms, and Clifford shadows of the Choi state estimate them
    (Escudero Gutierrez, Algorithms 1 and 5 to 8). Shots grow as 1 / epsilon^3 and circuits as
    1 / epsilon^2, and each circuit ends in a random Clifford on 2n qubits: `EchoLearner` is far
    cheaper. The guarantee is proved for a unitary box with clean preparation and readout.

    Args:
        structure: With None, each coefficient is within epsilon. If H is known to be `KLocal(k)`,
            `Sparse(s)`, `SupportedOn(paulis)` or `OnGraph(graph)`, the l2 error is at most epsilon.
            With the last two, every allowed term is estimated.
        terms: Estimates just these Paulis, each to within epsilon, whatever other terms H has
            (Algorithm 5). They are given as for `SupportedOn`, or as such a property.

    Raises:
        ValueError: The box's time step is too long for this epsilon, or its ramps matter.
    """

    structure: Support | Sparse | None = attrs.field(default=None, kw_only=True)
    terms: Support | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(as_support, optional=True)
    )

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.structure, Support | Sparse | None):
            raise TypeError(
                f"structure is {self.structure!r}. Pass KLocal(k), Sparse(s), SupportedOn(paulis), "
                "OnGraph(graph) or None."
            )
        if self.structure is not None and self.terms is not None:
            raise ValueError(
                "structure bounds the l2 error of all of H, and terms asks for a part of H. Give "
                "one of the two."
            )
        _ = self._listed
        if not self._tau:
            raise ValueError(
                f"One step of the box ({self.box.time_step}) is too long for ShadowLearner at "
                f"epsilon={self.epsilon:g}. Use EchoLearner or QuenchLearner."
                f"{units_advice(self.box)}"
            )
        self._check_abilities()

    @functools.cached_property
    def _listed(self) -> list[str] | None:
        """The Paulis to estimate, or None if Bell sampling is to find them."""
        support = self.terms
        if isinstance(self.structure, Support) and not isinstance(self.structure, KLocal):
            support = self.structure
        return None if support is None else listed(support, self.box.qubits)

    @property
    def _is_partial(self) -> bool:
        return self.terms is not None

    @functools.cached_property
    def _rounding(self) -> Rounding:
        epsilon = _checks.significant(self.epsilon / self._bound, 10)
        return rounding(self.structure, epsilon, self.box.qubits)

    @functools.cached_property
    def _tau(self) -> float:
        """The longest time at which the bias, 1 - sin(2 tau) / (2 tau), stays within its share."""
        bias = _BIAS_SHARE * self._rounding.accuracy
        # Just below the crossing, so that rounding to six digits cannot pass it.
        tau = 0.9999 * crossing(lambda tau: 1 - np.sinc(2 * tau / np.pi), bias)
        step = (self.box.time_step or 0) * self._bound
        return step * math.floor(tau / step) if step else _checks.significant(tau, 6)

    @property
    def _signal(self) -> float:
        """The accuracy needed in the amplitudes."""
        return (1 - _BIAS_SHARE) * self._rounding.accuracy * self._tau

    @property
    def _bell_shots(self) -> int:
        """Enough to see each large term: N shots miss an amplitude a with chance exp(-N a^2)."""
        large_terms = max(1.0, self._rounding.accuracy**-2)
        return math.ceil(math.log(large_terms / (_MISS * self.delta)) / self._signal**2)

    def _shadow_plan(self, terms: int, loss: float) -> ShadowPlan:
        groups, size = median_of_means(_ESTIMATE * self.delta / terms)
        between = min(1.0, _CLIFFORD_VARIANCE * loss)
        # A Clifford's shot noise is then half of the variance between Cliffords. More shots of each
        # would save few circuits.
        each = math.ceil(2 / between)
        return ShadowPlan(groups, math.ceil(size * (between + 1 / each) / self._signal**2), each)

    def _worst_plan(self) -> ShadowPlan:
        loss = math.sin(self._tau) ** 2
        if self._listed is not None:
            return self._shadow_plan(max(len(self._listed), 1), loss)
        found = min(4 ** len(self.box.qubits) - 1, math.ceil(loss * self._bell_shots))
        return self._shadow_plan(found, loss)

    def cost(self) -> Cost:
        """An estimate for the worst case. Few terms or a small Frobenius norm take less."""
        return self._own_cost() + self._checks_cost()

    def _own_cost(self) -> Cost:
        plan = self._worst_plan()
        shots, time = self._bell_shots + plan.draws * plan.each, self._tau / self._bound
        circuits = 1 + min(plan.draws, count_bases(len(self._pairs.register)))
        return Cost(shots, circuits, shots, shots * time, time) + self._reference_cost()

    def _excess(self) -> str:
        return super()._excess() or self._worst_plan().excess

    def _circuit(self, evolution: cirq.Operation, basis: StabilizerBasis) -> cirq.Circuit:
        gates = basis.operations(self._pairs.register, inverse=True)
        return self._pairs.around(evolution, then=cirq.Circuit(gates).moments)

    def _hardest_circuit(self) -> cirq.Circuit:
        basis = StabilizerBasis.random(len(self._pairs.register), random.Random(0))
        return self._circuit(self.box.evolve(self._tau / self._bound), basis)

    def _rounds(self, rng: np.random.Generator) -> Rounds[LearnerResult]:
        warnings, noise = yield from self._reference()
        time = self._tau / self._bound
        evolution = self.box.evolve(time)
        (sampled,) = yield [Job(self._pairs.around(evolution), self._bell_shots)]
        labels = self._listed
        if labels is None:
            labels = sampled_paulis(sampled, len(self.box.qubits))
        warnings += self._assumption_warnings(sampled)
        if isinstance(self.structure, KLocal):
            labels = [label for label in labels if len(label.replace("I", "")) <= self.structure.k]
        if not labels:
            return (yield from self._checked_result({}, 0.0, warnings, noise, rng))
        limit = binomial_upper(sampled.nonzero, sampled.shots, math.log(_LIMIT * self.delta))
        loss = min(math.sin(self._tau) ** 2, limit)
        amplitudes = yield from self._amplitudes(evolution, labels, loss, rng)

        accuracy, floor = (self._bound * value for value in attrs.astuple(self._rounding))
        estimate = dict(zip(labels, amplitudes / time, strict=True))
        if self._listed is None:
            estimate = {x: value for x, value in estimate.items() if abs(value) > floor}
        return (yield from self._checked_result(estimate, accuracy, warnings, noise, rng))

    def _assumption_warnings(self, sampled: Counts) -> list[str]:
        """Tests the norm bound and the structure on the Bell shots, and warns if either fails."""
        test = BellAnalysis(
            qubits=self.box.qubits,
            norm_bound=self._bound,
            epsilon=2 * self._bound,
            tolerance=0.0,
            delta=_SIGNIFICANCE,
            samples=[Sample(self._tau / self._bound, sampled)],
        )
        finding = test.finding(self.structure or KLocal(len(self.box.qubits)))
        if finding.reason:
            return [
                f"The counts contradict the norm bound {self._bound:g}, so the error bars do not "
                "hold. Raise norm_bound, by 2π if it is in cycles."
            ]
        least = finding.distance[0]
        if least > 0:
            return [f"H is not {self.structure}, by {least:.2g} or more, so the l2 bound fails."]
        return []

    def _amplitudes(
        self, evolution: cirq.Operation, labels: list[str], loss: float, rng: np.random.Generator
    ) -> Rounds[np.ndarray]:
        """Estimates -Im(U_x conj(U_0)) for each label x."""
        states, ys = bell_states(labels)

        def score(basis: StabilizerBasis, counts: Counts) -> np.ndarray:
            return np.asarray(-(coherences(basis, counts, states) * POWERS_OF_I[-ys % 4]).imag)

        circuit, width = functools.partial(self._circuit, evolution), len(self._pairs.register)
        return self._shadow_plan(len(labels), loss).medians(width, circuit, score, rng)
