"""Models that hold the whole state of a few qubits."""
