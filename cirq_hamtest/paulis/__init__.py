"""Pauli algebra, dense and packed, and stabilizer bases."""
