"""Learning a lattice that conserves excitations, through its ramps."""
