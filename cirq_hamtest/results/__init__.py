"""What users get back, with its plots and tables."""
