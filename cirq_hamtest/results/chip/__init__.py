"""The one picture of values on qubits and pairs of qubits."""
