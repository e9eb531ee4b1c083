"""Finds the optimum with no starting guess, its rivals, and what the counts leave open."""
