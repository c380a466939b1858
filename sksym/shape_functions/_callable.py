"""Shape functions given as a function ``(sites, queries) -> weights``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from sksym._errors import renumbered
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._assembly import from_sparse, reinsert_site, stack
from sksym.shape_functions._base import Basis
from sksym.shape_functions._checks import require_queries
from sksym.shape_functions._sites.extent import FEW_ULPS

WeightFunction = Callable[[Array, Array], Any]


class CallableBasis(Basis):
    """Checks and normalizes the dense or sparse weights that a function returns."""

    cardinal = False

    def __init__(self, function: WeightFunction, sites: Array) -> None:
        self._function = function
        self._sites = sites
        self.width = len(sites)

    def stencil(self, queries: Array, order: int = 0) -> Stencil:
        if order > 0:
            raise ValueError(
                "Shape functions given as a callable have no derivative. Use a class "
                "from sksym.shape_functions, such as RBF()."
            )
        raw = self._call(queries)
        largest = np.abs(raw.weights).max(axis=1, keepdims=True)
        _require(np.isfinite(largest[:, 0]), queries, "NaN or infinite weights")

        # Scaled to at most one, the weights cannot overflow their sum.
        scaled = raw.weights / np.where(largest > 0, largest, 1.0)
        totals = scaled.sum(axis=1)
        _require(totals > FEW_ULPS, queries, "weights whose sum is not positive")
        scaled /= totals[:, None]
        return Stencil(raw.indices, scaled)

    def _call(self, queries: Array) -> Stencil:
        # Copies, since the function may well scale its arguments in place.
        weights = self._function(self._sites.copy(), queries.copy())
        if not issparse(weights):
            weights = np.asarray(weights)

        shape = (len(queries), self.width)
        if weights.shape != shape or weights.dtype.kind not in "biuf":
            raise ValueError(
                "The shape function callable must return real weights of shape "
                f"(n_queries, n_sites) = {shape}, not {weights.dtype} of shape "
                f"{weights.shape}."
            )

        if issparse(weights):
            return from_sparse(csr_array(weights))
        return Stencil(None, np.ascontiguousarray(weights, dtype=float))

    def leave_one_out(self, rows: Array) -> Stencil:
        parts = []
        for place, row in enumerate(rows):
            other_sites = np.delete(self._sites, row, axis=0)
            refit = CallableBasis(self._function, other_sites)
            with renumbered([place]):
                stencil = refit.stencil(self._sites[[row]])
            parts.append(reinsert_site(stencil, row))
        return stack(parts)


def _require(valid: Array, queries: Array, fault: str) -> None:
    cause = f"gets {fault} from the shape function callable."
    remedy = "Make it give every query finite weights with a positive sum."
    require_queries(valid, queries, f"{cause} {remedy}")
