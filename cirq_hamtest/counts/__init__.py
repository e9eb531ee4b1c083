"""What an experiment measures, and what it spends."""
