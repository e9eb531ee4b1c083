"""Counts in, numbers out. Nothing here builds a circuit."""
