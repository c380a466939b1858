"""Symmetric matrices, on which GL(n) acts by congruence."""
