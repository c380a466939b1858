"""Lie groups, which are symmetric spaces too."""
