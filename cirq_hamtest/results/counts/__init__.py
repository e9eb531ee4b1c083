"""What `fit_counts` returns, and its picture."""
