"""`QuenchLearner`, with its model and its checks."""
