"""Transformers: from signals to points, and from points to features."""
