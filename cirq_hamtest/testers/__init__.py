"""Protocols that decide whether a Hamiltonian has a property."""
