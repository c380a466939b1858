"""``robust=True``: finding the wild values, and fitting as if they were absent."""
