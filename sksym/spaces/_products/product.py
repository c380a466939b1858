"""The product of different spaces: their points side by side in a row."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sksym._arrays import real_array
from sksym._errors import short_repr
from sksym._typing import Array
from sksym.spaces._geometry import Geometry
from sksym.spaces._names import space_from
from sksym.spaces._products.factors import Factor
from sksym.spaces._products.geometry import ProductGeometry
from sksym.spaces._space import Space, geometry_of


class Product(Space):
    """Points of different spaces side by side in a row, such as position and attitude.

    A point is one row, in which matrices are flattened row by row. Each space, called a
    factor, has its own reference and mean. Transformers return the factors' features
    side by side.

    Parameters
    ----------
    spaces : sequence of Space
        The factors, in the order of the columns. Each needs its sizes, as in
        ``Euclidean(3)`` or ``SPD(2)``.
    weights : array-like of shape (n_factors,), default=None
        Positive numbers that multiply the factors' squared distances, each one by
        default. Use them to balance units, such as metres and radians. They count in
        features, scores, classes and clusters, but change no mean or interpolant.

    See Also
    --------
    Power : Several points of one space in each sample.
    RigidMotion : Poses as matrices, which can turn and advance together.

    Notes
    -----
    Tangents, and the transformations that `act` takes, are rows of the factors' own.

    Examples
    --------
    Rows of a position and a quaternion, halfway between two poses.

    >>> from sksym import KarcherMean
    >>> from sksym.spaces import Euclidean, Product, Quaternion
    >>> poses = [[0, 0, 0, 0, 0, 0, 1], [4, 2, 0, 0, 0, -0.8, -0.6]]
    >>> model = KarcherMean(Product([Euclidean(3), Quaternion()])).fit([0, 1], poses)
    >>> model.predict([0.5]).round(3).tolist()
    [[2.0, 1.0, 0.0, 0.0, 0.0, 0.447, 0.894]]
    """

    def __init__(
        self, spaces: Sequence[str | Space], weights: ArrayLike | None = None
    ) -> None:
        self.spaces = spaces
        self.weights = weights

    @property
    def _factors(self) -> list[Space]:
        if not isinstance(self.spaces, list | tuple) or not self.spaces:
            raise ValueError(
                "spaces must be a list of spaces, such as [Euclidean(3), "
                f"Quaternion()], not {short_repr(self.spaces)}."
            )
        return [space_from(space) for space in self.spaces]

    @property
    def _complex(self) -> bool:  # type: ignore[override]
        return any(space._complex for space in self._factors)

    def _build(self) -> Geometry:
        spaces = self._factors
        given = np.ones(len(spaces)) if self.weights is None else self.weights
        weights = real_array(given, "weights")
        if weights.shape != (len(spaces),) or not (weights > 0).all():
            raise ValueError(
                f"weights must be {len(spaces)} positive numbers, one for each space, "
                f"not {short_repr(self.weights)}."
            )

        factors = [
            Factor(geometry_of(space), count=1, weight=weight)
            for space, weight in zip(spaces, weights.tolist(), strict=True)
        ]
        return ProductGeometry(factors)

    def _of_size(self, n: int) -> Space:
        return self  # whose factors have their sizes

    def _point_axes(self, stack: Array | None = None) -> int:
        return 1
