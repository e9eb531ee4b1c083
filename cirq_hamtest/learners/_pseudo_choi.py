"""Structure learning from pseudo-Choi states."""

import math
import random
from collections.abc import Callable, Iterator

import attrs
import cirq
import numpy as np
from scipy import special

from cirq_hamtest import _checks
from cirq_hamtest.analysis.choi._bell_states import bell_states, sampled_paulis
from cirq_hamtest.analysis.choi._quadratures import choose_settings, parities
from cirq_hamtest.analysis.choi._shadows import coherences
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution._circuits import ancillas, assemble, readout_layer
from cirq_hamtest.execution._rounds import Job, Rounds, in_rounds
from cirq_hamtest.gates._block_encoder import BlockEncoder, traceless_bound
from cirq_hamtest.gates._block_encoding import BlockEncodingGate
from cirq_hamtest.gates._controlized import MAX_STEPS
from cirq_hamtest.gates._polynomials import MAX_DEGREE
from cirq_hamtest.learners._choi_learner import ChoiLearner
from cirq_hamtest.learners._learner import snapped
from cirq_hamtest.learners._pseudo_choi_plan import (
    ENCODING,
    RoundPlan,
    forward_encoding,
    reversible_encoding,
)
from cirq_hamtest.paulis._bases import StabilizerBasis
from cirq_hamtest.paulis._dense import POWERS_OF_I
from cirq_hamtest.paulis._labels import to_labels
from cirq_hamtest.results._learner_result import LearnerResult

# A limit on the queries in all circuits together, so that a run too large to build is refused
# beforehand. It is a practical limit, with no part in the guarantee.
MAX_CIRCUIT_QUERIES = 2 * 10**9
# In units of the norm bound. The polynomials' phase factors are not precise enough for less.
_FINEST_ACCURACY = 1e-7
# A round reads at most this many sampled Paulis for each allowed term. Errors of the encoding give
# false ones, so there must be room to spare, but each one read adds to the union bound.
_CANDIDATES_PER_TERM = 16


@attrs.frozen(slots=False, eq=False)
class PseudoChoiLearner(ChoiLearner):
    """Learns unknown terms, each to within epsilon, from block encodings of H (Zhao).

    A block encoding on half of n Bell pairs gives, after postselection, a state whose amplitudes
    are H's coefficients. On a reversible box the learner amplifies its residual round by round, in
    total time about 1 / epsilon (Algorithm 2, Theorem 1.5). On a forward-only box it encodes the
    logarithm of the evolution (Theorem 1.6). Without a controlled evolution it controlizes the box
    by Pauli twirls. `EchoLearner` needs less access and far less time: this one is for study.

    The guarantee is proved for a controllable unitary box with clean gates and the default
    readout. With twirls or shadows it is measured, and the error bars come from the variance
    between circuits.

    Args:
        max_terms: A bound on the number of terms.
        readout: "quadratures" measures each qubit in X or Y; "shadows" uses the paper's random
            Cliffords.
        p: On a forward-only box, Appendix B's parameter: a larger one takes shorter queries.

    Raises:
        ValueError: The box has a time step, or its ramps matter.
    """

    max_terms: int = attrs.field(kw_only=True, **_checks.checked(_checks.counting))
    readout: str = attrs.field(
        default="quadratures",
        kw_only=True,
        **_checks.checked(_checks.one_of("quadratures", "shadows")),
    )
    p: float = attrs.field(default=1.0, kw_only=True, **_checks.checked(_checks.positive))

    def __attrs_post_init__(self) -> None:
        if self.box.time_step:
            raise ValueError(
                f"PseudoChoiLearner needs arbitrarily short times, and {self.box!r} moves in whole "
                "steps. Use EchoLearner or QuenchLearner."
            )
        if not 1 <= self.p <= 30:
            raise ValueError(f"p is {self.p:g}, but the logarithm's series takes p from 1 to 30.")
        self._check_abilities()
        if self.ancilla_qubits:
            self._spare_qubits(self._own_cost().qubits - len(self._pairs.register))

    @property
    def _most_terms(self) -> int:
        return self._terms

    def _spare_qubits(self, count: int) -> tuple[cirq.Qid, ...]:
        """The user's ancillas that follow the partners: at least so many, or none."""
        if not self.ancilla_qubits:
            return ()
        size = len(self.box.qubits)
        ancillas("", size + count, self.box.qubits, self.ancilla_qubits)
        return self.ancilla_qubits[size:]

    @property
    def _terms(self) -> int:
        return min(self.max_terms, 4 ** len(self.box.qubits) - 1)

    @property
    def _accuracies(self) -> list[float]:
        """The accuracy of each round, in units of the norm bound.

        A round starts with errors up to 4 times its accuracy. Pruning at the accuracy removes every
        false term, and leaves errors up to twice it.
        """
        accuracies = [_checks.significant(self.epsilon / self._bound, 10)]
        while self.box.reversible and 4 * accuracies[-1] < 1:
            accuracies.append(2 * accuracies[-1])
        return accuracies[::-1]

    def _round_plan(
        self, number: int, known_size: float, known_terms: int, known_error: float
    ) -> RoundPlan:
        """Plans a round whose estimate has this l1 norm, term count and sum of error bars."""
        accuracies = self._accuracies
        accuracy, norm = accuracies[number], traceless_bound(1, len(self.box.qubits))
        if self.box.reversible:
            unknown = max(self._terms - known_terms, 0) * 4 * accuracy
            bound = _checks.significant(min(known_error + unknown, norm + known_size), 6)
            encoding = reversible_encoding(2 * norm, accuracy, bound, known_size, known_terms)
        else:
            encoding = forward_encoding(2 * norm, accuracy, self.p)
        return RoundPlan(
            encoding=encoding,
            accuracy=accuracy,
            largest=min(1.0, 4 * accuracy) if self.box.reversible else 1.0,
            # Later rounds cost more, so they get more of delta.
            delta=self.delta / 2 ** (len(accuracies) - number),
            twirled=not self.box.controllable,
            shadows=self.readout == "shadows",
        )

    def _expected_plans(self) -> Iterator[RoundPlan]:
        """The plans of all rounds, for `max_terms` terms of equal size.

        Each error bar is taken as 1.5 times the round's accuracy: the round before allowed twice
        the error, and statistics and the encoding took three quarters of that.
        """
        for number, accuracy in enumerate(self._accuracies):
            terms = self._terms if number else 0
            yield self._round_plan(number, math.sqrt(terms), terms, 1.5 * accuracy * terms)

    def cost(self) -> Cost:
        """An estimate for `max_terms` terms of equal size, rejected shots included."""
        return self._own_cost() + self._checks_cost()

    def _own_cost(self) -> Cost:
        total = self._reference_cost()
        for plan in self._expected_plans():
            batches = plan.structure(self._terms), plan.estimation(self._terms)
            shots, times = sum(map(math.prod, batches)), plan.encoding.times
            total += Cost(
                shots,
                sum(circuits for circuits, _ in batches),
                shots * plan.queries,
                shots * sum(time * count for time, count in times) / self._bound,
                min(time / plan.steps(time) for time, _ in times) / self._bound,
                len(self._pairs.register) + plan.encoding.ancillas + 1,
            )
        return total

    def _excess(self) -> str:
        plans = list(self._expected_plans())
        last = plans[-1]
        queries = sum(plan.queries * plan.estimation(self._terms)[0] for plan in plans)
        needs = [
            (last.encoding.degree, MAX_DEGREE, "as the degree of a polynomial"),
            (
                max(last.steps(time) for time, _ in last.encoding.times),
                MAX_STEPS,
                "steps in one twirl",
            ),
            (queries, MAX_CIRCUIT_QUERIES, "queries in its circuits"),
        ]
        if self.box.reversible and last.accuracy < _FINEST_ACCURACY:
            return f"phase factors past the limit of their precision, {_FINEST_ACCURACY:g}"
        past = (
            f"{n:.3g} {what}, past the limit of {limit:.3g}"
            for n, limit, what in needs
            if n > limit
        )
        return super()._excess() or next(past, "")

    def _encodings(
        self, plan: RoundPlan, estimate: dict[str, float], seed: int
    ) -> Callable[[bool], BlockEncodingGate]:
        """Returns a function that gives the round's encoding, with a reference qubit or without."""
        encoder = BlockEncoder(
            self.box,
            diamond_error=plan.twirl_error,
            seed=seed,
            norm_bound=self._bound,
            ancilla_qubits=self._spare_qubits(1)[1:],
        )
        error = ENCODING * plan.accuracy * self._bound
        built: dict[bool, BlockEncodingGate] = {}

        def build() -> BlockEncodingGate:
            if not self.box.reversible:
                return encoder.logarithm(error, self.p)
            if not plan.encoding.degree:
                return encoder.residual(estimate, error)
            return encoder.amplified_residual(estimate, plan.encoding.bound * self._bound, error)

        def encoding(with_reference: bool) -> BlockEncodingGate:
            if plan.twirled or with_reference not in built:
                built[with_reference] = (
                    build().controlled_on(self._flag) if with_reference else build()
                )
            return built[with_reference]

        return encoding

    @property
    def _flag(self) -> cirq.Qid:
        """The reference qubit: the encoding acts where it is 1."""
        return ancillas("reference", 1, self.box.qubits, self._spare_qubits(1) or None)[0]

    def _state(self, encoding: BlockEncodingGate, *then: cirq.Moment) -> cirq.Circuit:
        """The pseudo-Choi state, with the pairs undone; the ancillas to postselect come last."""
        pairs, split = self._pairs, cirq.Moment(cirq.H.on_each(encoding.controls))
        measured = (*pairs.register, *encoding.controls, *encoding.ancillas)
        return assemble(
            split, *pairs.prepare, encoding.operation, *pairs.undo, *then, measure=measured
        )

    def _hardest_circuit(self) -> cirq.Circuit:
        # Stand-ins for the estimate: only how many terms it has matters here.
        size = len(self.box.qubits)
        terms = self._terms if len(self._accuracies) > 1 else 0
        codes = np.array(
            [[n >> 2 * j & 3 for j in range(size)] for n in range(1, terms + 1)], np.uint8
        )
        estimate = dict.fromkeys(to_labels(codes), self._bound / math.sqrt(max(terms, 1)))
        encoding = self._encodings(list(self._expected_plans())[-1], estimate, 0)(True)
        return self._state(encoding, readout_layer(np.ones(2 * size, int), self._pairs.register))

    def _rounds(self, rng: np.random.Generator) -> Rounds[LearnerResult]:
        warnings, noise = yield from self._reference()
        estimate: dict[str, float] = {}
        errors: dict[str, float] = {}
        for number, accuracy in enumerate(self._accuracies):
            # Prune at the accuracy of the round before.
            estimate = {x: v for x, v in estimate.items() if abs(v) > 2 * accuracy * self._bound}
            known_size = sum(map(abs, estimate.values())) / self._bound
            plan = self._round_plan(
                number, known_size, len(estimate), sum(errors[x] for x in estimate) / self._bound
            )
            encoding = self._encodings(plan, estimate, int(rng.integers(2**63)))

            circuits, each = plan.structure(self._terms)
            sampled = yield [Job(self._state(encoding(False)), each) for _ in range(circuits)]
            found = sampled_paulis(Counts.total(sampled), len(self.box.qubits))
            labels = sorted({*estimate, *found[: _CANDIDATES_PER_TERM * self._terms]})
            if not labels:
                continue
            corrections, error_bars = yield from self._read(plan, encoding, labels, rng)
            updated = (estimate.get(x, 0) + c for x, c in zip(labels, corrections, strict=True))
            estimate = {x: snapped(v, self._grid) for x, v in zip(labels, updated, strict=True)}
            errors = dict(zip(labels, error_bars + self._grid, strict=True))

        certain = sum(abs(value) > errors[x] for x, value in estimate.items())
        worst = max((errors[x] for x in estimate), default=0.0)
        if certain > self.max_terms:
            warnings.append(
                f"max_terms={self.max_terms} was too small: there are at least {certain} terms, so "
                "the error bars do not hold. Run again with a larger bound."
            )
        elif worst > self.epsilon:
            warnings.append(
                f"The error bars reached {worst:.2g}, not epsilon={self.epsilon:g}. Lower epsilon."
            )
        return (yield from self._checked_result(estimate, errors, warnings, noise, rng))

    def _read(
        self,
        plan: RoundPlan,
        encoding: Callable[[bool], BlockEncodingGate],
        labels: list[str],
        rng: np.random.Generator,
    ) -> Rounds[tuple[np.ndarray, np.ndarray]]:
        """The residual's coefficients and their error bars, from the decoding operators.

        Rejected shots score 0, so each mean is a coefficient over the scale, and the paper's second
        operator for the state's norm is not needed. The error bars are Hoeffding's,
        sqrt(2 log(1 / alpha) / shots), or with twirls or shadows Student's, over the circuits.
        Both arrays have shape (labels,).
        """
        register = (*self._pairs.register, self._flag)
        bits, ys = bell_states(labels)
        states = np.c_[bits, np.ones(len(labels), np.uint8)]
        circuits, each = plan.estimation(len(labels))
        if plan.shadows:
            source = random.Random(rng.bytes(32))
            bases = [StabilizerBasis.random(len(register), source) for _ in range(circuits)]
            readouts = (
                cirq.Circuit(basis.operations(register, inverse=True)).moments for basis in bases
            )
            counts = yield from in_rounds(
                Job(self._state(encoding(True), *r), each) for r in readouts
            )
            totals = [
                c.frequencies @ coherences(b, c, states) for b, c in zip(bases, counts, strict=True)
            ]
            means = 2 * (np.array(totals) * POWERS_OF_I[-ys % 4]).real / each
        else:
            settings = choose_settings(states, -ys, circuits, rng, least=math.ceil(circuits / 2))
            layers = (readout_layer(1 + 2 * setting, register) for setting in settings)
            counts = yield from in_rounds(Job(self._state(encoding(True), r), each) for r in layers)
            means = parities(states, -ys, settings, counts)

        # Half of the round's delta is for the estimates, and each has two tails.
        served, alpha = np.isfinite(means).sum(axis=0), plan.delta / (4 * len(labels))
        if plan.twirled or plan.shadows:
            error_bars = (
                -special.stdtrit(served - 1, alpha)
                * np.nanstd(means, axis=0, ddof=1)
                / np.sqrt(served)
            )
        else:
            error_bars = np.sqrt(-2 * math.log(alpha) / (served * each))
        scale = plan.encoding.scale * self._bound
        bias = (ENCODING + plan.twirl_share) * plan.accuracy * self._bound
        return scale * np.nanmean(means, axis=0), scale * error_bars + bias
