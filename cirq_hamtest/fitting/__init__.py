"""Maximum likelihood for any model, with error bars, goodness of fit and the score test."""
