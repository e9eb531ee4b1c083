"""`LatticeLearner`, and all that it shares with `LatticeTester`."""
