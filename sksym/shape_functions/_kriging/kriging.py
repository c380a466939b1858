"""Kriging."""

from numpy.typing import ArrayLike

from sksym._typing import Array
from sksym.shape_functions._base import Basis, Memo, ShapeFunctions


class Kriging(ShapeFunctions):
    """The weights of a Gaussian process that is learnt from the values."""

    def __init__(
        self,
        kernel: str = "auto",
        *,
        length_scale: str | ArrayLike = "auto",
        log_axes: str | ArrayLike = "auto",
        noise: str | float = 0,
    ) -> None:
        self.kernel = kernel
        self.length_scale = length_scale
        self.log_axes = log_axes
        self.noise = noise

    def _bind(self, sites: Array, weights: Array, memo: Memo) -> Basis:
        raise NotImplementedError
