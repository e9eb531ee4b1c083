"""Clifford shadows of any state."""

import functools
import math
import random
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis.choi._shadows import expectations, largest_variance, median_of_means
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution._circuits import assemble
from cirq_hamtest.execution._protocol import Protocol
from cirq_hamtest.execution._rounds import Job, Rounds, in_rounds
from cirq_hamtest.execution._run_state import cost_of
from cirq_hamtest.learners._choi_learner import REFERENCE_SHOTS
from cirq_hamtest.paulis._bases import StabilizerBasis, count_bases
from cirq_hamtest.paulis._terms import Terms
from cirq_hamtest.results._shadows_result import ShadowsResult

# Each Clifford is drawn and held in memory before any runs. This is a practical limit on that, with
# no part in the guarantee.
MAX_CLIFFORDS = 5_000_000
# Each observable is held as a matrix, which then takes 16 MB.
MAX_QUBITS = 10
# Single precision, in which simulators return states, is well within this.
_ROUNDING = 1e-5


@attrs.frozen
class ShadowPlan:
    """The shots of a median of means.

    Attributes:
        groups: How many means there are.
        cliffords: The random Cliffords in each group.
        each: The shots of each Clifford.
    """

    groups: int
    cliffords: int
    each: int

    @property
    def draws(self) -> int:
        return self.groups * self.cliffords

    @property
    def excess(self) -> str:
        """The limit that this passes, if any."""
        if self.draws <= MAX_CLIFFORDS:
            return ""
        return f"{self.draws:.3g} random Cliffords, past the limit of {MAX_CLIFFORDS:.3g}"

    def medians(
        self,
        width: int,
        circuit: Callable[[StabilizerBasis], cirq.Circuit],
        score: Callable[[StabilizerBasis, Counts], np.ndarray],
        rng: np.random.Generator,
    ) -> Rounds[np.ndarray]:
        """Measures in random bases, and returns the median of the groups' mean scores.

        Args:
            width: The qubits that a Clifford acts on.
            circuit: Returns the circuit that measures the state in a basis.
            score: Returns what each outcome (row) estimates for each observable (column).
        """
        # A basis that is drawn several times runs as one circuit, and its shots are dealt out.
        draws: dict[StabilizerBasis, list[int]] = defaultdict(lambda: [0] * self.groups)
        source = random.Random(rng.bytes(32))
        for draw in range(self.draws):
            draws[StabilizerBasis.random(width, source)][draw % self.groups] += 1
        jobs = (Job(circuit(basis), self.each * sum(numbers)) for basis, numbers in draws.items())
        histograms = yield from in_rounds(jobs)

        totals: list[Any] = [0.0] * self.groups
        for (basis, numbers), counts in zip(draws.items(), histograms, strict=True):
            scores, left = score(basis, counts), counts.frequencies
            for group in np.flatnonzero(numbers):
                dealt = rng.multivariate_hypergeometric(left, self.each * numbers[group])
                totals[group] += dealt @ scores
                left = left - dealt
        return np.asarray(np.median(totals, axis=0) / (self.cliffords * self.each))


def _state_circuit(name: str, circuit: Any) -> cirq.FrozenCircuit:
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise TypeError(
            f"{name} is a {type(circuit).__name__}. Pass the cirq.Circuit that prepares the state."
        )
    if circuit.has_measurements():
        raise ValueError(f"{name} has measurements. Leave them out: the shadows add their own.")
    if cirq.is_parameterized(circuit):
        raise ValueError(f"{name} has symbols. Resolve them with cirq.resolve_parameters.")
    return circuit.freeze()


def _matrix(name: str, observable: Any, qubits: tuple[cirq.Qid, ...]) -> np.ndarray:
    if isinstance(observable, cirq.PauliSum | cirq.PauliString | Mapping):
        return np.asarray(Terms.of(observable, qubits)[0].sparse_matrix().toarray())
    array, size = np.asarray(observable), 2 ** len(qubits)
    if array.shape not in ((size,), (size, size)) or not np.issubdtype(array.dtype, np.number):
        raise ValueError(
            f"The observable {name!r} has the shape {array.shape}. On {len(qubits)} qubits, pass a "
            f"cirq.PauliSum, a {size} x {size} matrix, or a state vector of {size} numbers."
        )
    if array.ndim == 1:
        norm = float(np.linalg.norm(array))
        if not abs(norm - 1) <= _ROUNDING:
            raise ValueError(f"The state {name!r} has the norm {norm:g}. Normalise it.")
        return np.outer(array, array.conj()).astype(complex)
    if not np.abs(array - array.conj().T).max() <= _ROUNDING * np.abs(array).max():
        raise ValueError(
            f"The observable {name!r} is not a finite Hermitian matrix. Estimate its Hermitian and "
            "anti-Hermitian parts apart."
        )
    return array.astype(complex)


@attrs.frozen(slots=False, eq=False)
class CliffordShadows(Protocol[ShadowsResult]):
    """Estimates many observables of one state, each to within epsilon, from the same shots.

    Each shot measures the state after a random Clifford (Huang, Kueng and Preskill; Escudero
    Gutierrez, Algorithm 1). Shots grow as the logarithm of the number of observables, and as the
    largest tr O^2 of their traceless parts. So fidelities and coherences cost the same on any
    number of qubits, while a Pauli costs 2^n. The guarantee is proved for any state, pure or mixed,
    if the Cliffords and the readout are clean.

    Args:
        circuit: Prepares the state from all zeros.
        observables: A mapping from names to observables. Each is a `cirq.PauliSum`, a Hermitian
            matrix, or a state vector, which stands for the fidelity with that state.
        qubits: The qubits to measure, up to 10, in the order of the matrices and vectors. By
            default the circuit's, sorted.

    Raises:
        ValueError: The circuit measures, or an observable does not suit the qubits.
    """

    circuit: cirq.FrozenCircuit = attrs.field(**_checks.checked(_state_circuit))
    observables: Mapping[str, Any] = attrs.field()
    qubits: tuple[cirq.Qid, ...] | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.distinct_qubits, optional=True)
    )

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.observables, Mapping):
            raise TypeError(
                f"observables is a {type(self.observables).__name__}. Give each a name, as in "
                "{'fidelity': state_vector}."
            )
        if not self.observables:
            raise ValueError("observables is empty. Name at least one.")
        if len(self._register) > MAX_QUBITS:
            raise ValueError(
                f"There are {len(self._register)} qubits to measure, and CliffordShadows holds "
                f"observables as matrices, on up to {MAX_QUBITS}. List fewer in `qubits`."
            )
        _ = self._matrices

    @functools.cached_property
    def _register(self) -> tuple[cirq.Qid, ...]:
        return self.qubits or _checks.distinct_qubits("qubits", sorted(self.circuit.all_qubits()))

    @functools.cached_property
    def _matrices(self) -> dict[str, np.ndarray]:
        return {str(name): _matrix(name, o, self._register) for name, o in self.observables.items()}

    @functools.cached_property
    def _variance(self) -> float:
        return _checks.significant(max(map(largest_variance, self._matrices.values())), 10)

    @property
    def _coarsest_epsilon(self) -> float:
        return math.sqrt(self._variance)

    @property
    def _for_shorter_circuits(self) -> str:
        return ""

    @property
    def _shadow_plan(self) -> ShadowPlan:
        groups, size = median_of_means(self.delta / len(self._matrices))
        return ShadowPlan(groups, max(1, math.ceil(size * self._variance / self.epsilon**2)), 1)

    def cost(self) -> Cost:
        """Exact, but for the circuits: a Clifford that is drawn again adds none."""
        draws, width = self._shadow_plan.draws, len(self._register)
        own = cost_of(self._hardest_circuit(), draws)
        reference = Cost(REFERENCE_SHOTS, 1, qubits=width)
        return attrs.evolve(own, circuits=min(draws, count_bases(width))) + reference

    def _excess(self) -> str:
        return super()._excess() or self._shadow_plan.excess

    def _description(self) -> dict[str, Any]:
        # Each job's id holds the circuit, and the observables matter only through the plan.
        plan = self._shadow_plan
        shape = {"qubits": self._register, "groups": plan.groups, "cliffords": plan.cliffords}
        return {"protocol": type(self).__name__, **shape}

    def _measured(self, state: cirq.AbstractCircuit, basis: StabilizerBasis) -> cirq.Circuit:
        rotation = cirq.Circuit(basis.operations(self._register, inverse=True))
        return assemble(*state, *rotation, measure=self._register)

    def _hardest_circuit(self) -> cirq.Circuit:
        basis = StabilizerBasis.random(len(self._register), random.Random(0))
        return self._measured(self.circuit, basis)

    def _rounds(self, rng: np.random.Generator) -> Rounds[ShadowsResult]:
        width, matrices = len(self._register), list(self._matrices.values())
        # The reference undoes a Clifford, so any outcome but 0 is an error of gates or readout.
        basis = StabilizerBasis.random(width, random.Random(rng.bytes(32)))
        undone = self._measured(cirq.Circuit(basis.operations(self._register)), basis)
        (reference,) = yield [Job(undone, REFERENCE_SHOTS)]
        warning = (
            f"{reference.nonzero / reference.shots:.1%} of the reference shots show errors, but "
            "CliffordShadows assumes clean gates and readout, so its error bars may be too small."
        )
        values = yield from self._shadow_plan.medians(
            width,
            functools.partial(self._measured, self.circuit),
            functools.partial(expectations, observables=matrices),
            rng,
        )
        return ShadowsResult(
            values=dict(zip(self._matrices, values.tolist(), strict=True)),
            error_bar=self.epsilon,
            delta=self.delta,
            warnings=[warning] if reference.nonzero else [],
        )
