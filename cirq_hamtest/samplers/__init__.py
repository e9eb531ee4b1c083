"""Stand-ins for the laboratory: the only code that looks inside a box."""
