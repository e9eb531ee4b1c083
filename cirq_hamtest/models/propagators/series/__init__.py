"""The local series: each qubit's Paulis in the Heisenberg picture, on a lattice of any size."""
