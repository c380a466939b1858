"""Shepard's inverse distance weights."""

import numpy as np

from sksym._options import check_number
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._base import Basis, BindingRecord, ShapeFunctions
from sksym.shape_functions._checks import check_differentiable
from sksym.shape_functions._jets import normalize, outer, radial_derivatives
from sksym.shape_functions._radial.gaps import warn_if_undetermined
from sksym.shape_functions._sites.neighbours import (
    Neighbourhood,
    NeighbourhoodBasis,
    check_neighbors,
)

# Stands in for a distance of zero. Its inverse fourth power is still finite.
_TINY = 1e-70


class InverseDistance(ShapeFunctions):
    """Inverse distance weighting: an average of the values that favours near sites.

    This is Shepard's method. Its weights are never negative, so it never overshoots,
    and it works in any dimension. It passes through the values and reproduces constant
    fields, but not linear ones, so it is seldom accurate on a smooth field.
    ``shape_functions="idw"`` stands for ``InverseDistance()``.

    Parameters
    ----------
    power : float, default=2
        A site's weight is proportional to ``distance ** -power``, so larger powers
        favour the nearest site. Exactly at a site, the gradient exists for a power
        above 1, and the Hessian for a power of 2 or more.
    neighbors : int, default=None
        Use only this many nearest sites, and by default all. The result then jumps
        where the nearest sites change.

    See Also
    --------
    Linear : Also never overshoots, and reproduces linear fields, in few dimensions.
    RBF : More accurate for smooth fields, in any dimension.

    Examples
    --------
    >>> from sksym import ManifoldInterpolator
    >>> from sksym.shape_functions import InverseDistance
    >>> model = ManifoldInterpolator(shape_functions=InverseDistance())
    >>> model.fit([0, 3], [0, 10]).predict([1]).round(6).tolist()  # weights 4 to 1
    [2.0]
    """

    _overshoots = False

    def __init__(self, power: float = 2, *, neighbors: int | None = None) -> None:
        self.power = power
        self.neighbors = neighbors

    def _review(self, sites: Array) -> None:
        warn_if_undetermined(self, sites, check_neighbors(self.neighbors), 0)

    def _bind(self, sites: Array, weights: Array, record: BindingRecord) -> Basis:
        power = check_number("power", self.power)
        return _Shepard(sites, power, check_neighbors(self.neighbors))


class _Shepard(NeighbourhoodBasis):
    def __init__(self, sites: Array, power: float, neighbors: int | None) -> None:
        super().__init__(sites, neighbors)
        self._power = power

    def _refit(self, kept: Array) -> Basis:
        return _Shepard(self.span.sites[kept], self._power, self.width)

    def _stencil_from(self, near: Neighbourhood, order: int) -> Stencil:
        power = self._power
        distances = near.distances()
        if (order > 0 and power <= 1) or (order > 1 and power < 2):
            cause = f"InverseDistance(power={power:g})"
            check_differentiable(distances, cause, "Use a power of 2 or more.")

        at_site = (distances == 0).any(axis=1)
        coincident = distances[at_site] == 0
        distances = np.maximum(distances, _TINY)
        nearest = distances.argmin(axis=1)

        def of_nearest(array: Array) -> Array:
            return array[np.arange(len(array)), ..., nearest][..., None]

        # Ratios to the nearest site's weight neither overflow nor cancel near it.
        ratios = (of_nearest(distances) / distances) ** power
        jet = [ratios]

        # With ℓ the logarithm of a ratio w, ∇w = w ∇ℓ and ∇²w = w (∇²ℓ + ∇ℓ ∇ℓᵀ).
        if order > 0:
            slope = power / distances**2
            bend = -2 * slope / distances**2
            logs = radial_derivatives(near.offsets(), slope, bend, order)
            logs = [of_nearest(part) - part for part in logs]
            jet.append(ratios[:, None] * logs[0])
        if order > 1:
            hessian = ratios[:, None, None] * (logs[1] + outer(logs[0], logs[0]))
            if power != 2:  # a higher power is flat at a site
                hessian[at_site] = 0
            jet.append(hessian)

        ratios[at_site] = coincident
        return Stencil(near.indices, *normalize(jet))
