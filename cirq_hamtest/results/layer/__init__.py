"""What LayerLearner returns."""
