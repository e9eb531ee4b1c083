"""Models for tables with any number of distinct times, as laboratories take them."""
