"""`Spline`: the options, and the grid of the sites."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from sksym._options import check_integer, check_number, check_option, is_named
from sksym._typing import Array
from sksym.shape_functions._base import Basis, BindingRecord, Observe, ShapeFunctions
from sksym.shape_functions._checks import POLICIES, coordinates, distinct_coordinates
from sksym.shape_functions._gaps import Pieces, check_max_gap
from sksym.shape_functions._sites.lattice import Lattice, find_lattice, line
from sksym.shape_functions._sites.span import Span
from sksym.shape_functions._splines.basis import SplineBasis
from sksym.shape_functions._splines.periods import (
    check_periods,
    fold_column,
    fold_error,
    per_axis,
    seconds,
)
from sksym.shape_functions._splines.smoothing import SmoothedBasis, Smoother


class Spline(ShapeFunctions):
    """Splines on a line or a full grid: through exact values, or near measured ones.

    It is usually the most accurate choice for such sites, which may be unevenly spaced
    and in any order. From degree 3, second derivatives are continuous. With
    ``smoothing`` it is a smoothing spline, which removes noise.
    ``shape_functions="spline"`` stands for ``Spline()``.

    Parameters
    ----------
    degree : {1, 3, 5}, default=3
        The polynomial degree along each axis. The error falls as the spacing to the
        power ``degree + 1``. On an axis without a period, the degree is at most one
        less than the number of nodes.
    period : float, duration or sequence, default=None
        For sites that wrap round, such as angles or hours of the day. It is the period
        of every axis, or one for each, with None for those that have none. Sites that
        are whole periods apart are one site. On an axis of dates it is a duration, or a
        number of seconds.
    outside : {"clamp", "extend", "raise", "nan"}, default="clamp"
        What a query past the end of an axis gets: the value at the nearest point of the
        grid, the last piece's polynomial, an error, or NaN.
    smoothing : "auto", float, duration or sequence, default=0
        The width to smooth over, in the sites' units. A sine whose period equals the
        width keeps half its amplitude. Much quicker ones are removed, and much slower
        ones are kept. Zero passes through the values. "auto" learns the noise, and
        takes the width with the least estimated error. The model's
        ``shape_functions_`` shows the result.

        A sequence has an entry for each axis. An entry may list a width for each part
        of a value that has its own units, such as a pose's rotation and position.
    max_gap : float or duration, default=None
        For sites on a line. A query in a gap wider than this counts as outside, and
        each piece between such gaps is fitted alone. By default every gap is bridged.

    See Also
    --------
    Kriging : For scattered sites, and for error bars.
    Grid : For a grid with holes.
    Linear : Never overshoots.

    Notes
    -----
    Without smoothing the ends are not-a-knot, so on plain numbers the result is that of
    `scipy.interpolate.make_interp_spline`. `KarcherMean` finds control points whose
    means, under the B-spline weights, pass through the values.

    A smoothing spline minimizes the weighted squared distances from the values, plus a
    multiple of the integral of a squared derivative: the first, second or third, for
    degree 1, 3 or 5. The width holds where the sites have their mean density and
    weight. Where they are k times as dense or as heavy, it is narrower by the factor
    ``k ** (1 / (degree + 1))``.

    "auto" learns the noise by restricted maximum likelihood, and the width by Mallows'
    unbiased risk. Values count as exact if they show no noise but for up to ten kinks
    or steps, with some twenty sites for each. Correlated noise is sought in the longest
    evenly spaced stretch, if that has 32 sites.

    Examples
    --------
    Covariances that repeat each day, predicted at 3 o'clock on the next.

    >>> import numpy as np
    >>> from sksym import KarcherMean
    >>> from sksym.shape_functions import Spline
    >>> hours = np.arange(0, 24, 2)
    >>> variances = np.exp(np.sin(np.pi * hours / 12))[:, None, None] * np.eye(2)
    >>> model = KarcherMean(shape_functions=Spline(period=24)).fit(hours, variances)
    >>> round(float(np.log(model.predict([27])[0, 0, 0])), 3)  # sin(45°)
    0.707
    """

    def __init__(
        self,
        degree: int = 3,
        *,
        period: float | Sequence[float | None] | None = None,
        outside: str = "clamp",
        smoothing: str | float | Sequence[Any] = 0,
        max_gap: float | None = None,
    ) -> None:
        self.degree = degree
        self.period = period
        self.outside = outside
        self.smoothing = smoothing
        self.max_gap = max_gap

    @property
    def _smooths(self) -> bool:
        return bool(_read_widths(self.smoothing).any())

    @property
    def _overshoots(self) -> bool:
        return self.degree > 1 and not self._smooths

    def _periodic_axes(self, sites: Array) -> list[tuple[int, float]]:
        """Return each axis that has a period, with that period."""
        periods = check_periods(self.period, sites.shape[1])
        return [(axis, period) for axis, period in enumerate(periods) if period]

    def _fold(self, sites: Array) -> Array:
        for axis, period in self._periodic_axes(sites):
            sites = sites.copy()
            sites[:, axis] = fold_column(sites[:, axis], period)
        return sites

    def _fold_error(self, sites: Array) -> float:
        return sum(
            fold_error(sites[:, axis], period)
            for axis, period in self._periodic_axes(sites)
        )

    def _joins(self, sites: Array) -> list[Array]:
        if self.period is None:
            return []
        lattice = find_lattice(sites)
        if lattice is None or not lattice.full:
            return []

        pairs = []
        for axis, _ in self._periodic_axes(sites):
            lines = np.moveaxis(lattice.table, axis, -1)
            pairs.append(lines[..., [0, -1]].reshape(-1, 2))
        return pairs

    def _learn(
        self, sites: Array, weights: Array, observe: Observe, record: BindingRecord
    ) -> Self:
        if not self._smooths:
            return self
        vectors = observe().balanced
        one_part = np.zeros(vectors.shape[1], np.intp)
        smoother = smoother_of(self, sites, one_part, record)
        smoother.smooth(vectors, weights)
        return self._with(smoothing=smoother.argument)

    def _bind(self, sites: Array, weights: Array, record: BindingRecord) -> Basis:
        basis = self._interpolating_basis(sites)
        if not self._smooths:
            return basis

        one_part = np.zeros(len(sites), np.intp)
        smoother = smoother_of(self, sites, one_part, record)
        hat = smoother.smooth(np.eye(len(sites)), weights)
        return SmoothedBasis(basis, hat)

    def _interpolating_basis(self, sites: Array) -> Basis:
        """Return one spline, or one for each piece that ``max_gap`` leaves."""
        max_gap = check_max_gap(self.max_gap, sites)
        whole = _on_lattice(self, sites)
        if max_gap == np.inf:
            return whole

        periods = [
            period
            for axis, period in self._periodic_axes(sites)
            if np.ptp(sites[:, axis])
        ]
        bind_piece = partial(_on_lattice, self._with(period=None))
        pieces = Pieces(sites, max_gap, bind_piece, *periods)
        is_closed = bool(periods) and pieces.widest <= max_gap
        return whole if is_closed else pieces


def smoother_of(
    spline: Spline, sites: Array, labels: Array, record: BindingRecord
) -> Smoother:
    """Return the smoother of values whose columns belong to the parts ``labels``."""
    n_parts = labels.max() + 1
    entries = per_axis("smoothing", spline.smoothing, sites.shape[1], "0 to keep one")
    widths = np.empty((len(entries), n_parts))
    for axis, entry in enumerate(entries):
        own = _read_widths(entry)
        if len(own) not in (1, n_parts):
            raise ValueError(
                f"Give smoothing one width an axis, or one a part ({n_parts})."
            )
        widths[axis] = own

    max_gap = check_max_gap(spline.max_gap, sites)
    return Smoother(_on_lattice(spline, sites), widths, max_gap, labels, record)


def _on_lattice(spline: Spline, sites: Array) -> SplineBasis:
    """Return the B-splines on the grid of the sites, or along their line."""
    degree = check_integer("degree", spline.degree, 1)
    if degree not in (1, 3, 5):
        raise ValueError(
            f"degree must be 1, 3 or 5, not {degree}. Grid(degree={degree}) has "
            "elements of that degree."
        )
    outside = check_option("outside", spline.outside, (*POLICIES, "extend"))
    periods = check_periods(spline.period, sites.shape[1])

    sites = spline._fold(sites)
    lattice = find_lattice(sites)
    if lattice is not None and lattice.full:
        return SplineBasis(lattice, None, degree, periods, outside)

    span = Span(sites)
    positions = line(span.points[:, 0], span.slack)
    if span.rank > 1 or positions.table.size < len(sites):
        raise _no_grid(sites, lattice)
    if any(periods):
        raise ValueError(
            "period= needs sites along an axis or on a grid, but these lie on a "
            "slanted line. Pass their position along it as the only column."
        )
    return SplineBasis(positions, span, degree, [None], outside)


def _read_widths(widths: Any) -> Array:
    """Return the numbers in nested sequences, in order, with NaN for "auto"."""
    if isinstance(widths, list | tuple) or np.ndim(widths):
        return np.concatenate([[], *map(_read_widths, widths)])
    if is_named(widths, "auto"):
        return np.array([np.nan])
    name = "smoothing, unless it is 'auto',"
    return np.array([check_number(name, seconds(widths), zero=True)])


def _no_grid(sites: Array, lattice: Lattice | None) -> ValueError:
    fault = f"these {len(sites)} have {distinct_coordinates(sites)}"
    if lattice is not None:
        fault = f"there is none at {coordinates(lattice.first_hole())}"
    return ValueError(
        f"Spline needs sites on a line or a full grid, but {fault}. Use Kriging(), "
        "RBF() or Linear() for scattered sites, and Grid() for a grid with holes. To "
        "test a spline on a grid, use loo_errors() in place of cross-validation."
    )
