"""Finds out early whether a noise model can be applied to a circuit."""

import cirq

from cirq_hamtest.samplers._unrolling import unrolled


class NoiseCheck:
    """Tries the model once for each set of qubits, as applying it is slow."""

    def __init__(self, noise: cirq.NoiseModel) -> None:
        self._noise = noise
        self._known: set[frozenset[cirq.Qid]] = set()

    def __call__(self, circuit: cirq.AbstractCircuit) -> None:
        """Raises a ValueError if the circuit is too long, or has a qubit that the model lacks."""
        moments, qubits = unrolled(circuit), circuit.all_qubits()
        if qubits in self._known:
            return
        try:
            cirq.Circuit(self._noise.noisy_moments(list(dict.fromkeys(moments)), sorted(qubits)))
        except KeyError as error:
            unknown = error.args[0] if error.args else None
            if not isinstance(unknown, cirq.Qid):
                raise
            raise ValueError(
                f"The noise model knows nothing of the qubit {unknown}, so nothing was run. Put "
                "the box on the model's qubits, and name others of them as the protocol's "
                "ancillas, with ancilla_qubits=[...]."
            ) from error
        self._known.add(qubits)
