"""The power of a space: several of its points in each sample."""

from math import prod

from sksym._typing import Array, Shape
from sksym.spaces._arguments import as_group
from sksym.spaces._geometry import Geometry
from sksym.spaces._names import space_from
from sksym.spaces._products.geometry import PowerGeometry
from sksym.spaces._space import Space, geometry_for, geometry_of


class Power(Space):
    """Several points of one space in each sample, such as joints or frequency bands.

    Each of them, called a factor, has its own reference and mean. Squared distances
    add, and transformers return the factors' features side by side.

    You seldom need to write it. Estimators take values that have more axes than a point
    to be on a power, so ``space="quaternion"`` is enough for values of shape
    (n_samples, n_joints, 4).

    Parameters
    ----------
    space : str or Space
        The space of each factor.
    shape : int or tuple of int, default=None
        The axes of the factors, which come before those of a point. By default
        estimators read them from the data, and the space's own methods take one axis.

    See Also
    --------
    Product : Points of different spaces, side by side in a row.

    Notes
    -----
    Tangents, and the transformations that `act` takes, are arrays of the factor's own.

    Examples
    --------
    >>> import numpy as np
    >>> from sksym import karcher_mean
    >>> from sksym.spaces import Power
    >>> bands = np.multiply.outer([[1, 9], [4, 1]], np.eye(3))  # 2 samples of 2 bands
    >>> karcher_mean(bands, space=Power("spd"))[:, 0, 0].round(6).tolist()
    [2.0, 3.0]
    """

    def __init__(self, space: str | Space, shape: int | Shape | None = None) -> None:
        self.space = space
        self.shape = shape

    @property
    def _factor(self) -> Space:
        return space_from(self.space)

    @property
    def _complex(self) -> bool:  # type: ignore[override]
        return self._factor._complex

    def _build(self) -> Geometry:
        return PowerGeometry(geometry_of(self._factor), self._sizes())

    def _point_axes(self, stack: Array | None = None) -> int:
        factor_axes = self._factor._point_axes()
        if self.shape is not None:
            return factor_axes + len(self._sizes())
        if stack is None:
            return factor_axes + 1
        return max(stack.ndim - 1, factor_axes + 1)

    def _with_sizes_of(self, points: Array) -> Space:
        leading_axes = points.ndim - self._factor._point_axes()
        all_factors = points.reshape(-1, *points.shape[leading_axes:])
        factor = geometry_for(self._factor, all_factors, "each factor").space
        shape = self.shape or points.shape[1:leading_axes]
        return self._with(space=factor, shape=shape)

    def _for_elements(self, elements: Array) -> Space:
        factor = self._factor._for_elements(elements)
        element_axes = len(as_group(geometry_of(factor)).element_shape)
        shape = self.shape or elements.shape[-element_axes - 1 : -element_axes]
        return Power(factor, shape)

    def _shape_of_row(self, width: int) -> Shape | None:
        """Rows are read if the number of factors or their size is known."""
        if self.shape is not None:
            return self._shape_from_count(width)
        return self._shape_from_size(width)

    def _shape_from_count(self, width: int) -> Shape | None:
        factor_width, remainder = divmod(width, prod(self._sizes()))
        if remainder:
            return None
        if self._factor._point_axes() == 1:
            return *self._sizes(), factor_width

        factor_shape = self._factor._shape_of_row(factor_width)
        if factor_shape is None:
            return None
        return *self._sizes(), *factor_shape

    def _shape_from_size(self, width: int) -> Shape | None:
        factor = self._factor
        try:
            factor_shape = geometry_of(factor).shape
        except ValueError:  # its sizes are not set
            return None

        count, remainder = divmod(width, prod(factor_shape))
        if remainder:
            return None
        return count, *factor_shape
