"""Fits the symbols of a Cirq circuit to a sweep."""
