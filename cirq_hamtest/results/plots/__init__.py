"""The pictures of results. One chip plot draws all values on qubits and pairs of qubits."""
