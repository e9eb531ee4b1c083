"""Many independent pairs of qubits, simulated side by side as one stack of density matrices."""

from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from cirq_hamtest.samplers._cache import Cache
from cirq_hamtest.samplers._fusion import one_pass, repeats
from cirq_hamtest.samplers.simulators._density import superoperator

Group = tuple[cirq.Qid, ...]
# Operations in their order: a moment, or a list.
Step = Iterable[cirq.Operation]

_PAIR = cirq.LineQubit.range(2)
_IDENTITY = np.eye(16, dtype=complex)
_CHANNELS = Cache(2**25, None, overhead=6_000)


def pair_probabilities(steps: Sequence[Step], groups: Sequence[Group]) -> list[np.ndarray]:
    """Of the outcomes of each group of one or two qubits. Other qubits are left aside."""
    if not groups:
        return []
    stacks = _Stacks(groups)
    states = np.zeros((len(groups), 16, 1), complex)
    states[:, 0] = 1
    for step in steps:
        states = stacks.of_step(step) @ states
    diagonals = states[:, ::5, 0].real
    # A lone qubit has a partner that stays in 0.
    pairs = zip(groups, diagonals, strict=True)
    return [diagonal if len(group) == 2 else diagonal[::2] for group, diagonal in pairs]


class _Stacks:
    """Turns steps into a superoperator for each group."""

    def __init__(self, groups: Sequence[Group]) -> None:
        self._size = len(groups)
        self._group = {qubit: index for index, group in enumerate(groups) for qubit in group}
        self._side = {qubit: side for group in groups for side, qubit in enumerate(group)}
        # Holding a step keeps its id from being used again.
        self._known: dict[int, tuple[Step, np.ndarray]] = {}

    def of_step(self, step: Step) -> np.ndarray:
        if id(step) in self._known:
            return self._known[id(step)][1]
        stack = self._product(step)
        if stack.nbytes * len(self._known) < 2**27:
            self._known[id(step)] = step, stack
        return stack

    def _product(self, step: Step) -> np.ndarray:
        products = [_IDENTITY] * self._size
        for operation in step:
            block, qubits = operation.untagged, operation.qubits
            if isinstance(block, cirq.CircuitOperation):
                products = list(self._of_block(block) @ np.array(products))
            elif qubits and qubits[0] in self._group:
                index = self._group[qubits[0]]
                channel = _channel(block, tuple(self._side[qubit] for qubit in qubits))
                earlier = products[index]
                products[index] = channel if earlier is _IDENTITY else channel @ earlier
        return np.array(products)

    def _of_block(self, block: cirq.CircuitOperation) -> np.ndarray:
        once = _IDENTITY[None]
        for moment in one_pass(block):
            once = self.of_step(moment) @ once
        return np.linalg.matrix_power(once, repeats(block))


def _channel(operation: cirq.Operation, sides: tuple[int, ...]) -> np.ndarray:
    gate = operation.gate

    def compute() -> tuple[object, np.ndarray]:
        return gate, superoperator(operation.with_qubits(*(_PAIR[side] for side in sides)), _PAIR)

    if gate is None:
        return compute()[1]
    # A KrausChannel cannot be hashed. The entry holds it, so its id stays its own.
    name = id(gate) if isinstance(gate, cirq.KrausChannel) else gate
    return _CHANNELS.get((name, sides), compute)[1]
