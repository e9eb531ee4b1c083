"""Matrix product states, for wide circuits that make little entanglement."""
