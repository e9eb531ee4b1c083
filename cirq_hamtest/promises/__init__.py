"""Circuits that check what a box promises, and find the cause when it does not hold."""
