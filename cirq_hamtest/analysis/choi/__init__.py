"""Amplitudes of a Choi state, from shadows and from quadratures."""
