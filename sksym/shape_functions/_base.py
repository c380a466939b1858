"""What the estimators ask of shape functions."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from sksym._parameters import Parameters
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._kriging.cells import Cells
from sksym.shape_functions._kriging.settings import Calibration


class Observations(NamedTuple):
    """What shape functions may learn from: the values, as centred tangent vectors."""

    vectors: Array  # (m, e), in orthonormal coordinates
    balanced: Array  # rescaled to a common unit; `vectors` itself if they share one
    scatter: float  # the variance of the values about their mean at a repeated site


Observe: TypeAlias = Callable[[], Observations]
"""Computes the observations on demand, since most shape functions need none."""


@dataclass
class BindingRecord:
    """What binding found, stored with a model so that loading need not find it again.

    Another SciPy, or another processor, might decide differently.
    """

    simplices: Array | None = None  # the Delaunay triangulation
    damped: bool | None = None  # whether a radial system had to be smoothed
    amplitude: float | None = None  # the variance by which kriging's is multiplied
    calibration: Calibration | None = None  # of kriging's error bars
    continuation: tuple | None = None  # kriging's settings past a logarithm it chose
    logarithm_to_zero: bool = False  # whether those take over only below zero
    # Before format 4, a spline's width was measured against its sites' median spacing.
    median_spacing: bool = False


class Basis(ABC):
    """Shape functions bound to m distinct sites.

    A basis does not change once built, so threads can share it. It can be pickled
    to reach a worker, but is never part of a stored model.
    """

    width: int
    """The most sites that one query's stencil holds. Chunks are sized from this."""

    cardinal = True
    """False if it may miss the value at a site even when it does not smooth."""

    cells: Cells | None = None
    """The cells into which it pools the sites, if it does.

    Stencils then index a table of the cells' means followed by the sites' values.
    Only `leave_one_out` uses those values. `coefficients` takes the values alone.
    """

    @property
    def feature_width(self) -> int:
        """The most columns that one query's `features` hold."""
        return self.width

    @abstractmethod
    def stencil(self, queries: Array, order: int = 0) -> Stencil:
        """Evaluate at finite (q, d) queries, with derivatives up to ``order``."""

    @abstractmethod
    def leave_one_out(self, rows: Array) -> Stencil:
        """Return weights that predict the sites ``rows``, each from the others."""

    def left_out_variances(self, weights: Array, rows: Array) -> Array:
        """Return the variances of `leave_one_out`'s predictions.

        The unit is the variance of the noise in a value of weight one, and ``weights``
        are those of all the sites.
        """
        stencil = self.leave_one_out(rows)
        return (np.square(stencil.weights) / stencil.gather(weights)).sum(axis=1)

    def coefficients(self, table: Array) -> Array:
        """Turn (m, e) values at the sites into the table that `features` combines."""
        return table

    def features(self, queries: Array, order: int = 0) -> Stencil:
        """Like `stencil`, but against `coefficients`, where that is cheaper.

        The weights need not sum to one.
        """
        return self.stencil(queries, order)


class Uncertain(Basis):
    """A basis that knows how far off its predictions are likely to be."""

    @abstractmethod
    def error_bars(self, queries: Array) -> Array:
        """Return the (q,) root-mean-square distances to expect from new values."""


class ShapeFunctions(Parameters):
    """A choice of shape functions, not yet bound to sites."""

    @property
    def _smooths(self) -> bool:
        """Whether this is regression, which expects repeated sites."""
        return False

    @property
    def _overshoots(self) -> bool:
        """Whether noise in the values can make predictions swing far beyond them."""
        return not self._smooths

    def _fold(self, sites: Array) -> Array:
        """Return the sites, with those that stand for one place made equal."""
        return sites

    def _fold_error(self, sites: Array) -> float:
        """Bound how far `_fold` moves a site beyond whole periods, in site spacings."""
        return 0.0

    def _joins(self, sites: Array) -> list[Array]:
        """Return (e, 2) pairs of sites that are neighbours across a period's end."""
        return []

    def _review(self, sites: Array) -> None:
        """Warn if the user's arguments do not suit the sites. Only `fit` calls it."""

    def _learn(
        self, sites: Array, weights: Array, observe: Observe, record: BindingRecord
    ) -> Self:
        """Return a copy whose "auto" arguments suit the values. Only `fit` calls it."""
        return self

    @abstractmethod
    def _bind(self, sites: Array, weights: Array, record: BindingRecord) -> Basis:
        """Check the parameters and build the basis.

        ``sites`` is (m, d), finite, float64, with distinct rows, and ``weights``
        holds their positive sample weights. ``record`` is empty in `fit`, but for what
        `_learn` put there, and comes back filled on loading.
        """
