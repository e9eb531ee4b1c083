"""Gates that work in any Cirq circuit."""
