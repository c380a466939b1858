"""Weights that follow from the distances to the sites."""
