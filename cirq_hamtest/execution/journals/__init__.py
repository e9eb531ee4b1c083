"""What a journal stores, line by line."""
