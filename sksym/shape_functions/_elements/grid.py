"""`Grid`: tensor-product Lagrange finite elements on a rectilinear grid."""

import numpy as np
from numpy.typing import ArrayLike

from sksym._options import check_integer, check_option
from sksym._typing import Array
from sksym.shape_functions._base import Basis, BindingRecord, ShapeFunctions
from sksym.shape_functions._checks import POLICIES, coordinates, distinct_coordinates
from sksym.shape_functions._elements.tensor import TensorBasis
from sksym.shape_functions._sites.lattice import Lattice, find_lattice


class Grid(ShapeFunctions):
    """Piecewise polynomials on a rectilinear grid, as of an image or a parameter sweep.

    These are tensor-product Lagrange finite elements. Degree 1 is bilinear or trilinear
    interpolation. Values are continuous between elements, but derivatives jump.
    ``shape_functions="grid"`` stands for ``Grid()``.

    The grid is found from the sites, which may come in any order, be unevenly spaced
    and differ by rounding. At degree 1 nodes may be missing, as under a mask. The
    weights are then scaled to sum to one over the corners that are present.

    Parameters
    ----------
    degree : int, default=1
        The polynomial degree along each axis. An element spans ``degree + 1``
        consecutive coordinates, so an axis needs ``n_elements * degree + 1`` of them.
        `nodes` makes such sites.
    outside : {"clamp", "extend", "raise", "nan"}, default="clamp"
        What a query outside the grid gets: the value at the nearest point of the grid,
        the nearest element's polynomial, an error, or NaN.

    See Also
    --------
    Spline : Has continuous derivatives, and takes any number of nodes on a full grid.
    Mesh : Finite elements on triangles or tetrahedra.
    image.zoom : Resamples a whole image of tensors.

    Examples
    --------
    >>> from sksym import ManifoldInterpolator
    >>> from sksym.shape_functions import Grid
    >>> elements = Grid(degree=2)
    >>> sites = elements.nodes([0, 1], [0, 1, 3])
    >>> sites.shape
    (15, 2)
    >>> model = ManifoldInterpolator(shape_functions=elements)
    >>> model = model.fit(sites, [x * y**2 for x, y in sites])
    >>> model.predict([[0.2, 2.5]]).round(6).tolist()
    [1.25]
    """

    def __init__(self, degree: int = 1, *, outside: str = "clamp") -> None:
        self.degree = degree
        self.outside = outside

    def nodes(self, *axes: ArrayLike) -> Array:
        """Return the sites at which these elements need values.

        At degree 1 they are all the combinations of the axes' coordinates, which also
        makes a regular grid of queries.

        Parameters
        ----------
        *axes : array-like of shape (n_elements + 1,)
            One argument for each axis: the boundaries of the elements, increasing.

        Returns
        -------
        sites : ndarray of shape (n_sites, n_features)
            The nodes, evenly spaced within each element. The last axis varies fastest.
        """
        degree = check_integer("degree", self.degree, 1)
        if not axes:
            raise ValueError("Pass the element boundaries along at least one axis.")

        levels = []
        for number, axis in enumerate(axes):
            ends = _check_boundaries(axis, number)
            offsets = np.diff(ends)[:, None] * np.arange(degree) / degree
            all_but_last = ends[:-1, None] + offsets
            levels.append(np.append(all_but_last, ends[-1]))

        grid = np.meshgrid(*levels, indexing="ij")
        return np.stack(grid, axis=-1).reshape(-1, len(axes))

    @property
    def _overshoots(self) -> bool:
        return self.degree > 1

    def _bind(self, sites: Array, weights: Array, record: BindingRecord) -> Basis:
        degree = check_integer("degree", self.degree, 1)
        outside = check_option("outside", self.outside, (*POLICIES, "extend"))

        lattice = find_lattice(sites)
        if lattice is None:
            raise ValueError(
                f"The {len(sites)} sites do not form a rectilinear grid: they have "
                f"{distinct_coordinates(sites)}. Use Linear() or RBF() for scattered "
                "sites, or round coordinates that are meant to be equal."
            )
        if degree > 1:
            _check_elements(lattice, degree)
        return TensorBasis(sites, lattice, degree, outside)


def _check_boundaries(axis: ArrayLike, number: int) -> Array:
    ends = np.asarray(axis, dtype=float)
    valid = ends.ndim == 1 and ends.size > 0 and np.isfinite(ends).all()
    if not valid or (np.diff(ends) <= 0).any():
        raise ValueError(
            f"The element boundaries along axis {number} must be a finite, "
            "strictly increasing 1-D array. Pass one argument for each axis."
        )
    return ends


def _check_elements(lattice: Lattice, degree: int) -> None:
    """Refuse a grid whose nodes do not make whole elements."""
    remedy = f"Grid(degree={degree}).nodes(...) gives sites that fit; or use degree=1."
    for number, count in enumerate(lattice.table.shape):
        if (count - 1) % degree:
            raise ValueError(
                f"Axis {number} has {count} coordinates, but elements of degree "
                f"{degree} need a multiple of {degree}, plus one. {remedy}"
            )
    if not lattice.full:
        raise ValueError(
            f"The grid has no site at {coordinates(lattice.first_hole())}, and "
            f"elements of degree {degree} need every node. {remedy}"
        )
