"""Reading and writing Hamiltonians."""
