"""Smoothing the values on a line or a grid, along one axis after another.

A smoothing spline is the interpolating spline through its own values at the sites. So
those are found first, which lets each part of a value have a width of its own.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._assembly import from_inverse
from sksym.shape_functions._base import Basis, BindingRecord
from sksym.shape_functions._gaps import label_pieces
from sksym.shape_functions._splines.basis import SplineBasis
from sksym.shape_functions._splines.line import OUTLIER_WEIGHT, Line, Scatter
from sksym.shape_functions._splines.penalized import PenalizedSpline, apply_by_width
from sksym.shape_functions._splines.widths import FEWEST_SITES, choose_widths

LineSmoother: TypeAlias = Callable[[Line, Array, Array, Array], tuple[Array, Array]]
"""From a line, values, weights and widths to smooth values and the widths it used."""

# The usual spacing is the median over runs of this many gaps, so that neither dropouts
# nor short bursts of sites decide it.
_RUN_GAPS = 8
# A periodic line is continued by this many widths, past which a value has no effect.
_MARGIN_WIDTHS = 4
# A width of this many periods leaves only the mean.
_WIDEST_PERIODS = 4


def smooth_numbers(
    line: Line, values: Array, weights: Array, widths: Array
) -> tuple[Array, Array]:
    """The `LineSmoother` of flat values. It chooses the widths that are NaN."""
    if np.isnan(widths).any():
        widths = choose_widths(line, values, weights)
    smooth = apply_by_width(PenalizedSpline.fit, line, values, weights, widths)
    return smooth, widths


def _times_leverages(
    line: Line, values: Array, weights: Array, widths: Array
) -> tuple[Array, Array]:
    """The `LineSmoother` that keeps only each value's share in its own result."""
    method = PenalizedSpline.times_leverage
    return apply_by_width(method, line, values, weights, widths), widths


class _Table(NamedTuple):
    """Values and weights, whose first axes are those of the grid."""

    values: Array
    weights: Array


class Smoother:
    """Smooths on the grid of a basis.

    ``widths`` is (d, parts), with NaN for "auto". ``labels`` holds the part of each
    column of the values.
    """

    def __init__(
        self,
        basis: SplineBasis,
        widths: Array,
        max_gap: float,
        labels: Array,
        record: BindingRecord,
    ) -> None:
        self._basis = basis
        self._columns = list(basis.splines.axes)  # of the sites, for each grid axis
        self._lines: dict[int, Line] = {}
        self.widths = np.zeros_like(widths)

        for column, axis in basis.splines.axes.items():
            if len(axis.levels) >= FEWEST_SITES:
                levels = axis.levels * basis.unit
                self.widths[column] = widths[column]
                self._lines[column] = Line(
                    levels=levels,
                    pieces=label_pieces(levels, max_gap),
                    spacing=_usual_spacing(levels),
                    degree=axis.wanted_degree,
                    period=axis.period,
                    labels=labels,
                    median_spacing=record.median_spacing,
                )
        if not self._lines:
            raise ValueError(
                f"Smoothing needs at least {FEWEST_SITES} sites along an axis, but got "
                f"{basis.width} sample(s). Add sites, or use Linear()."
            )
        self._max_gap = max_gap
        self._labels = labels

    @property
    def argument(self) -> float | list:
        """The widths as `Spline` takes them, in as few lists as can be."""
        if self.widths.size == 1:
            return self.widths.item()
        if self.widths.shape[1] == 1:
            return self.widths[:, 0].tolist()
        return self.widths.tolist()

    def avoid_interpolation(self) -> bool:
        """Give a width of one spacing to parts with less. Return whether any had less.

        A spline that interpolates has no residuals, by which to judge the values.
        """
        spacings = np.full((len(self.widths), 1), np.inf)
        for column, line in self._lines.items():
            spacings[column] = line.spacing

        interpolates = (self.widths < spacings).all(axis=0)
        for column, line in self._lines.items():
            self.widths[column, interpolates] = line.spacing
        return bool(interpolates.any())

    def smooth(
        self,
        values: Array,
        weights: Array,
        method: LineSmoother = smooth_numbers,
        scatter: Scatter | None = None,
    ) -> Array:
        """Return smooth values, and settle `widths`. Weights are (m,) or (m, parts)."""
        sites = self._basis.sites
        shape = self._basis.splines.shape
        weights = weights.reshape(len(weights), -1) * np.ones(self.widths.shape[1])
        unit = weights.mean(axis=0)
        given = _Table(
            values=values[sites].reshape(*shape, *values.shape[1:]),
            weights=(weights / unit)[sites].reshape(*shape, -1),
        )

        # On a grid, the other axes leave less noise than repeated sites show.
        if scatter is not None and len(shape) == 1:
            (column,) = self._columns
            scatter = scatter._replace(squares=scatter.squares / unit)
            self._lines[column] = self._lines[column]._replace(scatter=scatter)

        # An axis's width is chosen for the noise that the other axes leave, so it goes
        # last in its turn. The turns go round twice, since each affects the others.
        wanted = self.widths
        self.widths = np.nan_to_num(wanted)
        axes = list(range(len(shape)))
        turns = axes[-1:]
        if np.isnan(wanted).any():
            turns = axes[1:] + axes
        for last in turns:
            self.widths[self._columns[last]] = wanted[self._columns[last]]
            table = given
            for axis in [other for other in axes if other != last] + [last]:
                table = self._smooth_axis(axis, method, table)
        return table.values.reshape(values.shape)[np.argsort(sites)]

    def leverages(self, weights: Array) -> Array:
        """Return the (m, e) shares that the values have in their smoothed values."""
        ones = np.ones((len(weights), len(self._labels)))
        return self.smooth(ones, weights, _times_leverages)

    def _smooth_axis(self, axis: int, method: LineSmoother, table: _Table) -> _Table:
        """Smooth the values along one axis, and their weights for the next axis."""
        column = self._columns[axis]
        widths = self.widths[column]  # a view, which the methods' results settle
        if not widths.any():
            return table

        line = self._lines[column]
        values = self._to_lines(table.values, axis)
        weights = self._to_lines(table.weights, axis)
        if not line.period or np.isnan(widths).any():
            smooth, widths[:] = method(line, values, weights, widths)
        if line.period:
            widths[:] = widths.clip(max=_WIDEST_PERIODS * line.period)
            loop, rows, own = self._continued(line, line.period, widths.max())
            smooth, widths[:] = method(loop, values[rows], weights[rows], widths)
            smooth = smooth[own]

        if len(self._columns) > 1 and np.ptp(weights):
            one_each = line._replace(labels=np.arange(len(widths)))
            weights, _ = smooth_numbers(
                one_each, weights, np.ones_like(weights), widths
            )
        weights = weights.clip(OUTLIER_WEIGHT)
        return _Table(self._to_grid(smooth, axis), self._to_grid(weights, axis))

    def _continued(
        self, line: Line, period: float, width: float
    ) -> tuple[Line, Array, slice]:
        """Repeat a periodic line on both sides.

        Also return the given row at each of its sites, and where the line itself lies.
        """
        count = len(line.levels)
        margin = count * int(1 + _MARGIN_WIDTHS * width / period)
        turns, rows = np.divmod(np.arange(-margin, count + margin), count)
        levels = line.levels[rows] + turns * period
        loop = line._replace(levels=levels, pieces=label_pieces(levels, self._max_gap))
        return loop, rows, slice(margin, -margin)

    def _to_lines(self, grid: Array, axis: int) -> Array:
        """Return a table on the grid as (n, lines, ...), along one axis."""
        entry_shape = grid.shape[len(self._columns) :]
        return np.moveaxis(grid, axis, 0).reshape(grid.shape[axis], -1, *entry_shape)

    def _to_grid(self, lines: Array, axis: int) -> Array:
        """Undo `_to_lines`."""
        others = np.delete(self._basis.splines.shape, axis)
        grid = lines.reshape(len(lines), *others, *lines.shape[2:])
        return np.moveaxis(grid, 0, axis)


def _usual_spacing(levels: Array) -> float:
    run = min(_RUN_GAPS, len(levels) // 3)
    return float(np.median(levels[run:] - levels[:-run])) / run


class SmoothedBasis(Basis):
    """Smoothing as dense weights, for the few runs of a reduced model.

    ``hat`` takes the values to the smoothed ones, which ``basis`` interpolates.
    """

    def __init__(self, basis: Basis, hat: Array) -> None:
        self._basis = basis
        self._hat = hat
        self.width = len(hat)

    def stencil(self, queries: Array, order: int = 0) -> Stencil:
        stencil = self._basis.stencil(queries, order)
        jet = [stencil.combine(self._hat, part) for part in stencil[1 : 2 + order]]
        return Stencil(None, *jet)._replace(missing=stencil.missing)

    def leave_one_out(self, rows: Array) -> Stencil:
        residuals = np.eye(self.width)[rows] - self._hat[rows]
        return from_inverse(residuals, rows)
