"""Black boxes: what evolves the qubits, and what else it allows."""
