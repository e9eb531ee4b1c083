"""The properties that testers decide."""
