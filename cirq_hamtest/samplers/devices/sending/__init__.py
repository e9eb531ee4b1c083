"""Gets jobs to a processor, and their shots back."""
