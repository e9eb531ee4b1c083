"""A layer of gates, repeated: each gate is fitted from the outcomes of its own qubits."""
