"""The three ways to get probabilities and their Jacobian: spectral, products and the series."""
