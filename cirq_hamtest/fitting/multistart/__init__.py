"""The search for the global optimum, where no start is known to be near it."""
