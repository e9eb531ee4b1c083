"""The stages of a test: its own batches, and the checks that follow them."""
