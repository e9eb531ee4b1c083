"""Structure learning from pseudo-Choi states."""

import functools
import math
import random
from collections.abc import Callable, Iterator

import attrs
import cirq
import numpy as np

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
from cirq_hamtest.learners._choi_learner import ChoiLearner, as_support, listed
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
from cirq_hamtest.properties._supports import Support
from cirq_hamtest.results._learner_result import LearnerResult

# A limit on the queries in all circuits together, so that a run too large to build is refused
# beforehand. It is a practical limit, with no part in the guarantee.
MAX_CIRCUIT_QUERIES = 2 * 10**9
# In units of the norm bound. The polynomials' phase factors are not precise enough for less.
_FINEST_ACCURACY = 1e-7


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
        max_terms: A bound on the number of terms. With `candidates` or `terms_only` it is optional.
        candidates: A pool that is known to hold every term: labels, `SupportedOn`, `KLocal` or
            `OnGraph`. All of it is estimated, with no search for terms (Remark 3.6).
        terms_only: Finds the terms without their values (Algorithm 1). The result's `undetermined`
            and `support` then hold every term above epsilon, and may hold others.
        readout: "quadratures" measures each qubit in X or Y; "shadows" uses the paper's random
            Cliffords.
        p: On a forward-only box, Appendix B's parameter: a larger one takes shorter queries.

    Raises:
        ValueError: The box has a time step, or its ramps matter.
    """

    max_terms: int | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.counting, optional=True)
    )
    readout: str = attrs.field(
        default="quadratures",
        kw_only=True,
        **_checks.checked(_checks.one_of("quadratures", "shadows")),
    )
    p: float = attrs.field(default=1.0, kw_only=True, **_checks.checked(_checks.positive))
    candidates: Support | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(as_support, optional=True)
    )
    terms_only: bool = attrs.field(default=False, kw_only=True, converter=bool)

    def __attrs_post_init__(self) -> None:
        if self.max_terms is None and self.candidates is None and not self.terms_only:
            raise TypeError(
                "PseudoChoiLearner needs max_terms, a bound on the number of terms, or else a pool "
                "of candidates."
            )
        if self.terms_only and (self.candidates is not None or self.readout == "shadows"):
            unused = "readout" if self.candidates is None else "candidates"
            raise ValueError(
                f"terms_only estimates nothing, so it takes no {unused}. Leave it out."
            )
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

    @functools.cached_property
    def _pool(self) -> list[str]:
        """The labels of the candidates; none if the terms are to be searched for."""
        return [] if self.candidates is None else listed(self.candidates, self.box.qubits)

    @property
    def _most_terms(self) -> int:
        return len(self._pool) or self._terms

    @property
    def _is_partial(self) -> bool:
        return self.terms_only

    def _cause_in_terms(self, paulis: list[str]) -> str:
        outside = [label for label in paulis if label not in self._pool]
        if self.candidates is None or not outside:
            return ""
        return (
            "No cause was shown in the box, so most likely H has terms outside the candidates: "
            f"add {_checks.listing(outside, 3)}."
        )

    def _spare_qubits(self, count: int) -> tuple[cirq.Qid, ...]:
        """The user's ancillas that follow the partners: at least so many, or none."""
        if not self.ancilla_qubits:
            return ()
        size = len(self.box.qubits)
        ancillas("", size + count, self.box.qubits, self.ancilla_qubits)
        return self.ancilla_qubits[size:]

    @property
    def _terms(self) -> int:
        """A bound on the number of terms that matter."""
        most = 4 ** len(self.box.qubits) - 1
        if self.candidates is not None:
            most = max(len(self._pool), 1)
        if self.terms_only:
            # The squares of the coefficients add up to at most that of the norm bound.
            most = min(most, math.ceil(self._accuracies[0] ** -2))
        return min(most, self.max_terms or most)

    @property
    def _accuracies(self) -> list[float]:
        """The accuracy of each round, in units of the norm bound.

        A round starts with errors up to 4 times its accuracy. Pruning at the accuracy removes every
        false term, and leaves errors up to twice it.
        """
        accuracies = [_checks.significant(self.epsilon / self._bound, 10)]
        while self.box.reversible and not self.terms_only and 4 * accuracies[-1] < 1:
            accuracies.append(2 * accuracies[-1])
        return accuracies[::-1]

    def _round_plan(
        self, number: int, known_size: float, known_terms: int, known_error: float
    ) -> RoundPlan:
        """Plans a round whose estimate has this l1 norm, term count and sum of error bars."""
        accuracies = self._accuracies
        accuracy, norm = accuracies[number], traceless_bound(1, len(self.box.qubits))
        if self.box.reversible and self.terms_only:
            encoding = reversible_encoding(2 * norm, accuracy, norm, 0.0, 0)
        elif self.box.reversible:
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
            terms_only=self.terms_only,
        )

    def _expected_plans(self) -> Iterator[RoundPlan]:
        """The plans of all rounds, for `max_terms` terms of equal size.

        Each error bar is taken as 1.5 times the round's accuracy: the round before allowed twice
        the error, and statistics and the encoding took three quarters of that.
        """
        for number, accuracy in enumerate(self._accuracies):
            terms = self._terms if number else 0
            yield self._round_plan(number, math.sqrt(terms), terms, 1.5 * accuracy * terms)

    def _batches(self, plan: RoundPlan) -> list[tuple[int, int]]:
        """The circuits, and the shots of each, of a round's search and of its estimates."""
        search = [plan.structure(self._terms)] if self.candidates is None else []
        return search if self.terms_only else [*search, plan.estimation(self._most_terms)]

    def cost(self) -> Cost:
        """An estimate for `max_terms` terms of equal size, rejected shots included."""
        return self._own_cost() + self._checks_cost()

    def _own_cost(self) -> Cost:
        total = self._reference_cost()
        for plan in self._expected_plans():
            batches = self._batches(plan)
            shots, times = sum(map(math.prod, batches)), plan.encoding.times
            total += Cost(
                shots,
                sum(circuits for circuits, _ in batches),
                shots * plan.queries,
                shots * sum(time * count for time, count in times) / self._bound,
                min(time / plan.steps(time) for time, _ in times) / self._bound,
                len(self._pairs.register) + plan.encoding.ancillas + (not self.terms_only),
            )
        return total

    def _excess(self) -> str:
        plans = list(self._expected_plans())
        last = plans[-1]
        queries = sum(plan.queries * self._batches(plan)[-1][0] for plan in plans)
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
        encoding = self._encodings(list(self._expected_plans())[-1], estimate, 0)
        if self.terms_only:
            return self._state(encoding(False))
        return self._state(
            encoding(True), readout_layer(np.ones(2 * size, int), self._pairs.register)
        )

    def _search(
        self, plan: RoundPlan, encoding: Callable[[bool], BlockEncodingGate]
    ) -> Rounds[list[str]]:
        """Algorithm 1: the Paulis in Bell samples of the encoded operator, the commonest first."""
        circuits, each = plan.structure(self._terms)
        sampled = yield [Job(self._state(encoding(False)), each) for _ in range(circuits)]
        return sampled_paulis(Counts.total(sampled), len(self.box.qubits))

    def _rounds(self, rng: np.random.Generator) -> Rounds[LearnerResult]:
        warnings, noise = yield from self._reference()
        if self.terms_only:
            (plan,) = self._expected_plans()
            found = yield from self._search(
                plan, self._encodings(plan, {}, int(rng.integers(2**63)))
            )
            result = yield from self._checked_result({}, 0.0, warnings, noise, rng)
            return attrs.evolve(result, undetermined=tuple(found))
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

            labels = self._pool
            if self.candidates is None:
                found = yield from self._search(plan, encoding)
                most = plan.most_read(self._terms, len(self._accuracies))
                labels = sorted({*estimate, *found[:most]})
            if not labels:
                continue
            corrections, error_bars = yield from self._read(plan, encoding, labels, rng)
            updated = (estimate.get(x, 0) + c for x, c in zip(labels, corrections, strict=True))
            estimate = {x: snapped(v, self._grid) for x, v in zip(labels, updated, strict=True)}
            errors = dict(zip(labels, error_bars + self._grid, strict=True))

        certain = sum(abs(value) > errors[x] for x, value in estimate.items())
        worst = max((errors[x] for x in estimate), default=0.0)
        if certain > (self.max_terms or math.inf):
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
        operator for the state's norm is not needed. Both arrays have shape (labels,).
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

        error_bars = plan.error_bars(means, each)
        scale = plan.encoding.scale * self._bound
        bias = (ENCODING + plan.twirl_share) * plan.accuracy * self._bound
        return scale * np.nanmean(means, axis=0), scale * error_bars + bias
