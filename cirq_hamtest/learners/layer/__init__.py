"""`LayerLearner`: its circuits, its planning, and the fit of each gate among the others."""
