"""Protocols that estimate a Hamiltonian's coefficients."""
