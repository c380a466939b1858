"""Interpolating splines."""

from collections.abc import Sequence

from sksym._typing import Array
from sksym.shape_functions._base import Basis, Memo, ShapeFunctions


class Spline(ShapeFunctions):
    """Tensor-product splines on a line or a full grid."""

    def __init__(
        self,
        degree: int = 3,
        *,
        period: float | Sequence[float | None] | None = None,
        outside: str = "clamp",
    ) -> None:
        self.degree = degree
        self.period = period
        self.outside = outside

    def _bind(self, sites: Array, weights: Array, memo: Memo) -> Basis:
        raise NotImplementedError
