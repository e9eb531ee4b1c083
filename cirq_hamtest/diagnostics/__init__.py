"""Checks of what protocols assume of a box, and the naming of causes."""
