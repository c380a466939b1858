"""Tensor images."""
