"""Splines whose values are Karcher means of control points."""
