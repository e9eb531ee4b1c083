"""Sampling on qsim."""

import itertools
import os
from collections.abc import Iterable, Iterator, Sequence

import cirq
import numpy as np
import qsimcirq

from cirq_hamtest import _checks
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.gates._evolution import QSIM_MATRIX_QUBITS
from cirq_hamtest.gates._layer import repeats_a_layer
from cirq_hamtest.gates._query import Composite
from cirq_hamtest.samplers._base import Delivery, HistogramSampler, Request, tally
from cirq_hamtest.samplers._fusion import (
    MAX_FUSED_QUBITS,
    Factor,
    apply_all,
    gathered,
    matrix_of,
    one_pass,
    repeats,
)
from cirq_hamtest.samplers._noise import NoiseCheck
from cirq_hamtest.samplers._readout import Readout
from cirq_hamtest.samplers._unrolling import unrolled
from cirq_hamtest.samplers.simulators._density import MAX_DENSITY_QUBITS, noisy_probabilities
from cirq_hamtest.samplers.simulators._groups import Grouped
from cirq_hamtest.samplers.simulators._reflections import check_pairs, reflected_state

# The state vector then takes 2 GiB in single precision.
MAX_QUBITS = 28
# A gate takes tens of microseconds to merge and hand to qsim, so this is minutes for each circuit.
MAX_GATES = 5_000_000
# A narrower state, of 1 MB or less, fits one core's cache, and leaves threads little to share.
_THREADED_QUBITS = 18
# qsim returns a row for each shot: this many take 27 MB on 12 qubits.
_TRAJECTORY_SHOTS = 100_000


def check_width(qubits: int, copies: int = 1) -> None:
    if copies * qubits > MAX_QUBITS:
        raise ValueError(
            f"The circuit has {qubits} qubits, too wide for memory: this simulator is limited to "
            f"{MAX_QUBITS // copies}. Use fewer qubits, or ExpansionSampler for a wide test."
        )


def check_groups(circuit: cirq.AbstractCircuit, is_noisy: bool) -> None:
    """Refuses a circuit that is too wide, unless it falls into independent groups that are not."""
    width = len(circuit.all_qubits())
    if width <= MAX_QUBITS:
        return
    grouped = Grouped.of(circuit.moments)
    check_width(width if grouped is None else grouped.widest)
    if grouped is not None and is_noisy:
        _check_noisy_group(grouped.widest)


def _check_noisy_group(qubits: int) -> None:
    if qubits > MAX_DENSITY_QUBITS:
        raise ValueError(
            f"The circuit joins {qubits} noisy qubits, too wide for memory: past {MAX_QUBITS} "
            f"qubits in all, this simulator needs independent groups of at most "
            f"{MAX_DENSITY_QUBITS}. Use fewer qubits."
        )


class _NotUnitaryError(Exception):
    pass


class QsimSampler(HistogramSampler):
    """Simulates a circuit once on qsim, and draws all its shots from the final state.

    Repeated blocks on up to 10 qubits are first multiplied out in double precision, so that long
    repetitions neither drift nor take long. Circuits on 18 to 28 qubits use all cores.
    Circuits that repeat `ReflectionGate`s, as a Zeno test's do, are simulated in NumPy.

    A noisy circuit on up to 10 qubits is simulated once as a density matrix, in NumPy. Wider noisy
    circuits, and those with measurements before the end, take one qsim trajectory for each shot.

    A circuit on more than 28 qubits, or one of `LayerLearner`'s, is simulated by its independent
    groups: the qubits that no gate or channel joins to the rest. Each group may have 28 qubits, or
    10 if it is noisy, and the circuit any number.

    Args:
        seed: Makes the shots repeatable.
        noise: Anything that Cirq takes as a noise model. It applies inside blocks too.
        readout_error: The chance that each measured bit is flipped.
    """

    def __init__(
        self,
        seed: int | None = None,
        noise: cirq.NOISE_MODEL_LIKE = None,
        *,
        readout_error: float = 0.0,
    ) -> None:
        super().__init__(seed)
        self._noise = None if noise is None else cirq.NoiseModel.from_noise_model_like(noise)
        self._check_noise = None if self._noise is None else NoiseCheck(self._noise)
        self._flip = _checks.non_negative("readout_error", readout_error)
        if self._flip > 0.5:
            raise ValueError(f"readout_error is {readout_error}, but it cannot be above 0.5.")

    def check(self, circuit: cirq.AbstractCircuit) -> None:
        check_pairs(circuit)
        check_groups(circuit, is_noisy=self._noise is not None)
        if self._check_noise is not None:
            self._check_noise(circuit)

    def deliver(self, requests: Sequence[Request]) -> Iterator[Delivery]:
        for index, request in enumerate(requests):
            yield Delivery(index, self._counts(request), self.source_names[0])

    def _counts(self, request: Request) -> Counts:
        noisy, rng = request.circuit, self._generator(request)
        qubits = sorted(noisy.all_qubits())
        planned = Readout.split(noisy)
        if self._noise is not None:
            noisy = cirq.Circuit(self._noise.noisy_moments(unrolled(noisy), qubits))
        grouped = _helpful_groups(request.circuit, noisy)
        if grouped is not None and planned is not None:
            product = grouped.distribution(_group_probabilities)
            return product.draw(planned[1], request.shots, rng, self._flip)
        check_width(len(qubits))
        split = planned if self._noise is None else Readout.split(noisy)
        if split is None or planned is None:
            return self._trajectories(noisy, request, rng)
        # A noise model may reorder the measurements, so their order comes from the request.
        body, readout = split[0], planned[1]
        found = reflected_state(body, readout.qubits)
        if found is not None:
            state, order = found
            return readout.draw(np.abs(state) ** 2, order, request.shots, rng, self._flip)
        try:
            probabilities = np.abs(_final_state(body, qubits)) ** 2
        except _NotUnitaryError:
            if len(qubits) > MAX_DENSITY_QUBITS:
                return self._trajectories(noisy, request, rng)
            probabilities = noisy_probabilities(body, qubits)
        return readout.draw(probabilities, qubits, request.shots, rng, self._flip)

    def _trajectories(
        self, circuit: cirq.AbstractCircuit, request: Request, rng: np.random.Generator
    ) -> Counts:
        if any(cirq.control_keys(operation) for operation in circuit.all_operations()):
            raise ValueError(
                "The circuit has classical control, which qsim lacks. Use cirq.Simulator."
            )
        # qsim translates channels only at the top level.
        flat = cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None)
        options = _options(len(circuit.all_qubits()))
        simulator = qsimcirq.QSimSimulator(options, seed=int(rng.integers(2**31)))
        parts: list[Counts] = []
        shots = request.shots
        for start in range(0, shots, _TRAJECTORY_SHOTS):
            result = simulator.run(flat, repetitions=min(_TRAJECTORY_SHOTS, shots - start))
            counts = tally(request.circuit, result)
            if self._flip:
                rows = np.repeat(counts.bits, counts.frequencies, axis=0)
                counts = Counts.of(rows ^ (rng.random(rows.shape) < self._flip))
            parts = [Counts.total([*parts, counts])]
        return parts[0]


def _helpful_groups(asked: cirq.AbstractCircuit, noisy: cirq.AbstractCircuit) -> Grouped | None:
    """None if the circuit is simulated whole, as it must be to keep the shots that a seed gives."""
    if len(asked.all_qubits()) > MAX_QUBITS:
        return Grouped.of(noisy.moments)
    grouped = Grouped.of(noisy.moments) if repeats_a_layer(asked) else None
    if grouped is None or grouped.widest > MAX_DENSITY_QUBITS:
        return None
    return grouped


def _group_probabilities(
    operations: Sequence[cirq.Operation], qubits: list[cirq.Qid]
) -> np.ndarray:
    check_width(len(qubits))
    try:
        return np.abs(_final_state(operations, qubits)) ** 2
    except _NotUnitaryError:
        _check_noisy_group(len(qubits))
        return noisy_probabilities(operations, qubits)


def _options(width: int) -> qsimcirq.QSimOptions:
    if width < _THREADED_QUBITS:
        return qsimcirq.QSimOptions()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return qsimcirq.QSimOptions(cpu_threads=cores or 1, max_fused_gate_size=4)


def _final_state(operations: Sequence[cirq.Operation], qubits: list[cirq.Qid]) -> np.ndarray:
    factors = gathered(factor for operation in operations for factor in _factors(operation))
    state = np.zeros(2 ** len(qubits), np.complex64)
    state[0] = 1
    for too_wide, run in itertools.groupby(factors, lambda f: len(f[1]) > QSIM_MATRIX_QUBITS):
        if too_wide:
            tensor = apply_all(run, state.reshape((2,) * len(qubits)), qubits)
            state = np.ascontiguousarray(tensor, np.complex64).ravel()
        else:
            state = _applied_by_qsim(run, state, qubits)
    return state


def _applied_by_qsim(
    factors: Iterable[Factor], state: np.ndarray, qubits: Sequence[cirq.Qid]
) -> np.ndarray:
    """Hands the matrices to qsim's core. Its Cirq interface takes far longer to translate them."""
    # qsim numbers qubits from the last.
    index = {qubit: i for i, qubit in enumerate(reversed(qubits))}
    circuit = qsimcirq.qsim.Circuit()
    circuit.num_qubits = len(qubits)
    for time, (matrix, targets) in enumerate(factors):
        entries = np.asarray(matrix, complex).ravel().view(float).tolist()
        qsimcirq.qsim.add_matrix_gate(time, [index[qubit] for qubit in targets], entries, circuit)
    # The core asks for a seed, though nothing here is random.
    options = _options(len(qubits)).as_dict() | {"c": circuit, "s": 0}
    return qsimcirq.qsim.qsim_simulate_fullstate(options, state.view(np.float32)).view(np.complex64)


def _factors(operation: cirq.Operation) -> list[Factor]:
    """Matrices whose product is the operation. Only repeated blocks may be too wide for qsim."""
    block, width = operation.untagged, len(operation.qubits)
    is_long = isinstance(operation.gate, Composite) or (
        isinstance(block, cirq.CircuitOperation) and repeats(block) > 1
    )
    if width <= (MAX_FUSED_QUBITS if is_long else QSIM_MATRIX_QUBITS):
        matrix = matrix_of(operation)
        if matrix is None:
            raise _NotUnitaryError
        return [(matrix, operation.qubits)] if width else []
    if isinstance(block, cirq.CircuitOperation):
        once = gathered(f for part in one_pass(block).all_operations() for f in _factors(part))
        if len(once) * repeats(block) > MAX_GATES:
            raise ValueError(
                f"A block on {width} qubits unrolls to {len(once) * repeats(block):,} gates, past "
                f"the limit of {MAX_GATES:,}. Use fewer qubits or fewer repeats."
            )
        return once * repeats(block)
    parts = cirq.decompose_once(operation, None)
    if parts is not None:
        return [factor for part in parts for factor in _factors(part)]
    matrix = matrix_of(operation)
    if matrix is None:
        raise _NotUnitaryError
    return [(matrix, operation.qubits)]
