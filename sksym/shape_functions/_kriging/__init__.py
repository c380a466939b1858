"""Weights from a Gaussian process that is learnt from the values."""
