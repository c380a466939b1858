"""Filling in the points that are missing from a table of values."""
