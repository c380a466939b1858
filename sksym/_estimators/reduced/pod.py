"""Bases for reduced-order models, from snapshots."""

from sksym._estimators.base import Estimator


class PODInterpolator(Estimator):
    """Interpolate POD bases with their singular values."""
