"""The formats that a Hamiltonian is read from."""
