"""Frequencies from oscillations, and a Hamiltonian from its gaps."""
