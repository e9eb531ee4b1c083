"""The analysis of a scan that a laboratory took, for `fit_parameters` and `fit_counts` alike."""
