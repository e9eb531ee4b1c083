"""Fits to product-state experiments: one fitter, several models."""
