"""The results of protocols on lattices, and their picture."""
