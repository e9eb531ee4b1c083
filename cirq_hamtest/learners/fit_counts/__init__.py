"""The fit to counts that a laboratory already has."""
