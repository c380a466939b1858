"""Averages of points, and the estimators that compare points with them."""
