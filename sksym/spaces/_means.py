"""A batch of Karcher means, as a geometry or a solver hands it over."""

from typing import NamedTuple

import numpy as np

from sksym._typing import Array

# Marks a mean as unconverged whatever its residual, and survives a cast to float32.
_LEAST_RESIDUAL = 1e-30


class Means(NamedTuple):
    """Solutions of Σ φᵢ F⁻¹(uᵢ) = 0, one for each row of weights."""

    frames: Array
    points: Array
    residuals: Array  # (q,): the norm of that sum
    steps: Array  # (q,)
    converged: Array  # (q,) bool
    no_geodesic: Array  # (q,) bool: none joins the first guess to some value
    ambiguous: Array  # (q,) bool: several do

    @property
    def exist(self) -> Array:
        """False where no geodesic joins the values, and no mean was found."""
        return self.converged | ~self.no_geodesic

    @property
    def unconverged_residuals(self) -> Array:
        """The residuals of the means that did not converge, and zero elsewhere."""
        return np.where(self.converged, 0, np.maximum(self.residuals, _LEAST_RESIDUAL))

    def put(self, rows: Array, others: "Means") -> None:
        """Replace some of the rows, like `numpy.put`."""
        for whole, part in zip(self, others, strict=True):
            whole[rows] = part

    @classmethod
    def unique(
        cls, frames: Array, points: Array, residuals: Array, steps: Array, tol: float
    ) -> "Means":
        """For a space in which exactly one geodesic joins any two points."""
        return cls(
            frames=frames,
            points=points,
            residuals=residuals,
            steps=steps,
            converged=residuals <= tol,
            no_geodesic=np.zeros(len(points), bool),
            ambiguous=np.zeros(len(points), bool),
        )


def heaviest(data: Array, weights: Array) -> Array:
    """Return the one of (q, k) data that has the largest weight in each row."""
    return data[np.arange(len(weights)), weights.argmax(axis=1)]
