"""`LocalLinear`: local linear regression (Stone, 1977), with a heavy-tailed kernel."""

import numpy as np

from sksym._options import check_number
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._base import Basis, BindingRecord, ShapeFunctions
from sksym.shape_functions._jets import radial_derivatives
from sksym.shape_functions._radial.gaps import warn_if_undetermined
from sksym.shape_functions._sites.neighbours import (
    Neighbourhood,
    NeighbourhoodBasis,
    check_neighbors,
)
from sksym.shape_functions._sites.plane import plane_weights

# The default bandwidth is this multiple of √d m^(−1/(d + 4)), the usual rate.
_BANDWIDTH_FACTOR = 0.12
# Between these bounds, the powers of a bandwidth stay finite.
_LEAST_BANDWIDTH = 1e-50
_GREATEST_BANDWIDTH = 1e50


class LocalLinear(ShapeFunctions):
    r"""Local linear regression: smooth noisy values at a bandwidth that you choose.

    Around each query a plane is fitted by least squares, in which near sites count
    most. The result does not pass through the values, but reproduces a linear field.

    Parameters
    ----------
    bandwidth : float, default=None
        The distance over which to smooth, as a fraction of each axis's range. For sites
        that span d dimensions, the default is
        ``0.12 * sqrt(d) * n_sites ** (-1 / (d + 4))``. Compare a few by the model's
        ``loo_errors()``.
    neighbors : int, default=None
        Use only this many nearest sites, and by default all. The result then jumps
        where the nearest sites change.

    See Also
    --------
    Spline : With ``smoothing="auto"``, learns how much to smooth on a line or a grid.
    Kriging : With ``noise="auto"``, does so on scattered sites.

    Notes
    -----
    With bandwidth h and a = 4 + d/2, a site at distance r counts as its sample weight
    times

    $$
    \left( 1 + \frac{r^2}{2 a h^2} \right)^{-a}
    $$

    Near the query this is a Gaussian. Its heavier tail keeps the plane from resting on
    the last one or two sites, in a gap or far from the data.

    Examples
    --------
    A very wide bandwidth gives the least-squares line.

    >>> from sksym import ManifoldInterpolator
    >>> from sksym.shape_functions import LocalLinear
    >>> model = ManifoldInterpolator(shape_functions=LocalLinear(bandwidth=100))
    >>> model.fit([0, 1, 2], [0, 4, 2]).predict([0, 1]).round(2).tolist()
    [1.0, 2.0]
    """

    _smooths = True

    def __init__(
        self, bandwidth: float | None = None, *, neighbors: int | None = None
    ) -> None:
        self.bandwidth = bandwidth
        self.neighbors = neighbors

    def _review(self, sites: Array) -> None:
        warn_if_undetermined(self, sites, check_neighbors(self.neighbors), 1)

    def _bind(self, sites: Array, weights: Array, record: BindingRecord) -> Basis:
        bandwidth = self.bandwidth
        if bandwidth is not None:
            bandwidth = check_number("bandwidth", bandwidth)
        return _PlaneFits(sites, weights, bandwidth, check_neighbors(self.neighbors))


class _PlaneFits(NeighbourhoodBasis):
    growth = 1

    def __init__(
        self, sites: Array, weights: Array, bandwidth: float | None, width: int | None
    ) -> None:
        super().__init__(sites, width)
        self._weights = weights / weights.max()
        self._bandwidth = bandwidth

    def _refit(self, kept: Array) -> Basis:
        sites = self.span.sites[kept]
        weights = self._weights[kept]
        return _PlaneFits(sites, weights, self._bandwidth, self.width)

    def _stencil_from(self, near: Neighbourhood, order: int) -> Stencil:
        rank = self.span.rank
        default = _BANDWIDTH_FACTOR * rank**0.5 * near.candidates ** (-1 / (rank + 4))
        bandwidth = self._bandwidth or default
        bandwidth = np.clip(bandwidth, _LEAST_BANDWIDTH, _GREATEST_BANDWIDTH)

        # The kernel of the class's Notes, over its value at the nearest site.
        power = 4 + rank / 2
        base = 2 * power * bandwidth**2 + near.distances() ** 2
        mass = self._weights if near.indices is None else self._weights[near.indices]
        kernel = [mass * (base.min(axis=1, keepdims=True) / base) ** power]

        offsets = near.offsets()
        if order > 0:
            slope = -2 * power * kernel[0] / base
            bend = -2 * (power + 1) * slope / base
            kernel += radial_derivatives(offsets, slope, bend, order)
        return Stencil(near.indices, *plane_weights(offsets, kernel))
