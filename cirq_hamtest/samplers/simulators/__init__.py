"""Simulators that draw whole histograms at once."""
