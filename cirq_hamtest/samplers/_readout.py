"""Final measurements: splitting them off a circuit, and drawing their counts."""

from collections.abc import Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.paulis._dense import apply_matrix
from cirq_hamtest.samplers._base import measurements
from cirq_hamtest.samplers._fusion import qubits_of


@attrs.frozen(eq=False)
class Readout:
    """The measured qubits in the order of the outcome's bits, and which bits are inverted."""

    qubits: tuple[cirq.Qid, ...]
    inverted: np.ndarray

    @classmethod
    def split(cls, circuit: cirq.AbstractCircuit) -> "tuple[list[cirq.Operation], Readout] | None":
        """The other operations and the readout, or None if a measurement is not final.

        Channels that follow a measurement are dropped: they cannot change its outcome.
        """
        measured: dict[cirq.Qid, bool] = {}
        body = []
        for operation in circuit.all_operations():
            done = [qubit in measured for qubit in qubits_of(operation)]
            gate = operation.gate
            if isinstance(gate, cirq.MeasurementGate):
                if any(done):
                    return None
                if gate.confusion_map:
                    raise ValueError(
                        f"{operation} has a confusion_map, which qsim cannot apply. "
                        "Use QsimSampler(readout_error=...) or a noise model."
                    )
                measured.update(zip(operation.qubits, gate.full_invert_mask(), strict=True))
            elif measured and cirq.control_keys(operation):
                return None
            elif not any(done):
                body.append(operation)
            elif not all(done):
                return None
        measurements(circuit)
        return body, cls(tuple(measured), np.array(list(measured.values()), np.uint8))

    def draw(
        self,
        probabilities: np.ndarray,
        order: Sequence[cirq.Qid],
        shots: int,
        rng: np.random.Generator,
        flip: float = 0.0,
    ) -> Counts:
        """Draws counts from the probabilities of all qubits in `order`, flipping bits at random."""
        axes = [order.index(qubit) for qubit in self.qubits]
        rest = [axis for axis in range(len(order)) if axis not in axes]
        tensor = probabilities.reshape((2,) * len(order)).transpose(axes + rest)
        tensor = tensor.sum(axis=tuple(range(len(axes), len(order))), dtype=float)
        for axis in range(len(axes) if flip else 0):
            tensor = apply_matrix(np.array([[1 - flip, flip], [flip, 1 - flip]]), tensor, [axis])
        counts = Counts.from_dense(multinomial(tensor.ravel(), shots, rng), len(axes))
        return counts.flipped(self.inverted) if self.inverted.any() else counts


def multinomial(weights: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Draws counts in proportion to `weights`."""
    # Rounding noise in place of a zero would use up random numbers, and so change all the draws.
    weights = np.where(weights * shots > 1e-10, weights, 0)
    # NumPy gives the last outcome whatever rounding leaves over, so the likeliest goes there.
    likeliest = int(np.argmax(weights))
    weights[[likeliest, -1]] = weights[[-1, likeliest]]
    counts = rng.multinomial(shots, weights / weights.sum())
    counts[[likeliest, -1]] = counts[[-1, likeliest]]
    return counts
