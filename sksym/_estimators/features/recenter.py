"""Moving each group's mean to the origin."""

from sksym._estimators.base import ReturnsPoints


class Recenter(ReturnsPoints):
    """Move each group of points so that its mean is the origin."""
