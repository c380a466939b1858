"""Smoothing splines of numbers along a line, by penalized B-splines.

A spline of degree 2p − 1 minimizes Σ wᵢ (f(xᵢ) − yᵢ)² + λ ∫ f⁽ᵖ⁾², as in Eilers and
Marx (1996). λ is set by a *width*: a sine of that period keeps half its amplitude.
Knots are a fixed share of the width apart, and only where there are sites. So the
banded system is well conditioned for any width, however uneven the sites.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from sksym._typing import Array
from sksym.shape_functions._splines import bands
from sksym.shape_functions._splines.axis import add_shifted
from sksym.shape_functions._splines.line import Line

NARROWEST_SPACINGS = 0.01
"""A width of fewer spacings than this does nothing."""

# A width of this many times the line's length gives the least-squares polynomial.
_WIDEST_LENGTHS = 30
# More knots than this in a width change the result by under 1% of the noise left.
_KNOTS_PER_WIDTH = 8
# Added to the diagonal, since a piece of one site leaves its slope open.
_RIDGE = 1e-13
# The step of a finite difference in the weights, which errs by half of it at most.
_WEIGHT_STEP = 0.01


class Assessment(NamedTuple):
    """How a spline fits the values, as (lines, e) arrays."""

    misfit: Array  # Σ wᵢ (f(xᵢ) − yᵢ)²
    penalty: Array  # λ ∫ f⁽ᵖ⁾²
    freedom: Array  # the degrees of freedom used: the trace of the hat matrix


class PenalizedSpline:
    """The splines of one width, for (n, lines, e) weights of mean one."""

    def __init__(self, line: Line, width: float, weights: Array) -> None:
        narrowest = NARROWEST_SPACINGS * line.spacing
        widest = _WIDEST_LENGTHS * (line.levels[-1] - line.levels[0])
        width = min(max(width, narrowest), widest)
        step = _knot_step(width, line.period)
        places, knots = _lay_knots(line, step)

        depth = line.degree + 1
        self._design = BSpline.design_matrix(places, knots, line.degree, True)
        self._rows = self._design.data.reshape(-1, depth)
        self._firsts = self._design.indices[::depth]
        size = self._design.shape[1]

        self._weights = weights.reshape(len(places), -1)
        if (self._weights == self._weights[:, :1]).all():  # one system serves them all
            self._weights = self._weights[:, :1]
        self._gram = bands.gram_bands(self._rows, self._firsts, self._weights, size)

        sites_per_step = step / line.mean_spacing(width)
        strength = sites_per_step * (width / step / (2 * np.pi)) ** depth
        self._differences, lengths = _derivative(knots, line.degree, size)
        self._masses = strength * lengths
        starts = np.arange(len(lengths))
        masses = self._masses[:, None]
        penalty = bands.gram_bands(self._differences.T, starts, masses, size)

        self._bands = self._gram.copy()
        self._bands[: len(penalty)] += penalty
        diagonal = self._bands[0]
        diagonal += _RIDGE * np.where(diagonal > 0, diagonal, 1)
        self._factor = bands.cholesky(self._bands)

    def fit(self, values: Array) -> Array:
        """Return the smoothed values."""
        mean = values.mean(axis=0)
        centred = (values - mean).reshape(len(values), -1)
        smooth = self._design @ self._coefficients(centred)
        return mean + smooth.reshape(values.shape)

    def assess(self, values: Array) -> Assessment:
        """Return the sums from which the likelihood and the risk follow."""
        centred = (values - values.mean(axis=0)).reshape(len(values), -1)
        coefficients = self._coefficients(centred)
        residuals = centred - self._design @ coefficients
        misfit = np.einsum("nc,nc->c", self._weights * residuals, residuals)

        count = len(self._masses)
        derivative = np.zeros((count, centred.shape[1]))
        for shift, factors in enumerate(self._differences):
            derivative += factors[:, None] * coefficients[shift : shift + count]
        penalty = self._masses @ np.square(derivative)

        shape = values.shape[1:]
        freedom = np.resize(self._freedom(), shape)
        return Assessment(misfit.reshape(shape), penalty.reshape(shape), freedom)

    def times_leverage(self, values: Array) -> Array:
        """Multiply by the share that each value has in its own smoothed value."""
        firsts, block_of_site = np.unique(self._firsts, return_inverse=True)
        blocks = bands.inverse_blocks(self._bands, self._factor, firsts)

        variances = np.empty(self._weights.shape)
        for column, own in enumerate(blocks):
            products = np.einsum("nij,nj->ni", own[block_of_site], self._rows)
            variances[:, column] = np.einsum("ni,ni->n", products, self._rows)

        scaled = values.reshape(len(values), -1) * variances * self._weights
        return scaled.reshape(values.shape)

    def _coefficients(self, columns: Array) -> Array:
        return bands.solve(self._factor, self._design.T @ (self._weights * columns))

    def _freedom(self) -> Array:
        """Return the trace of each hat matrix, as a derivative of a log determinant."""
        heavier = bands.cholesky(self._bands + _WEIGHT_STEP * self._gram)
        growth = 2 * np.log(heavier[0] / self._factor[0]).sum(axis=1)
        return growth / np.log1p(_WEIGHT_STEP)


def apply_by_width(
    method: Callable[[PenalizedSpline, Array], Array],
    line: Line,
    values: Array,
    weights: Array,
    widths: Array,
) -> Array:
    """Apply a method of `PenalizedSpline` to each part whose width is not zero."""
    result = values.copy()
    for width in np.unique(widths[widths > 0]):
        columns = np.flatnonzero(widths[line.labels] == width)
        spline = PenalizedSpline(line, width, weights[..., line.labels[columns]])
        result[..., columns] = method(spline, values[..., columns])
    return result


def _knot_step(width: float, period: float | None) -> float:
    """Return the distance between knots, of which a period holds a whole number."""
    if period:
        return period / np.ceil(_KNOTS_PER_WIDTH * period / width)
    return width / _KNOTS_PER_WIDTH


def _lay_knots(line: Line, step: float) -> tuple[Array, Array]:
    """Return the places of the sites and the knots, in steps.

    The pieces are laid end to end, and a knot of full multiplicity parts them.
    """
    starts = np.flatnonzero(np.diff(line.pieces, prepend=-1))
    places = (line.levels - line.levels[starts][line.pieces]) / step

    # Each piece has a spare step at either end.
    lengths = np.rint(np.maximum.reduceat(places, starts)) + 2
    ends = np.concatenate([[0], np.cumsum(lengths)])
    places += ends[line.pieces] + 1

    nearest = np.rint(places)
    inner = nearest[np.diff(nearest, prepend=-1) > 0]
    knots = np.sort(np.concatenate([inner, ends.repeat(line.degree + 1)]))
    return places, knots


def _derivative(knots: Array, degree: int, size: int) -> tuple[Array, Array]:
    """Return what takes a spline's coefficients to those of its p-th derivative.

    Coefficient j of the derivative is Σₖ ``differences[k, j] * coefficients[j + k]``.
    The integrals of the derivative's B-splines come second. With those as weights, the
    sum of the squared coefficients stands for ∫ f⁽ᵖ⁾².
    """
    differences = np.ones((1, size))
    for power in range(degree, degree // 2, -1):
        spans = knots[degree + 1 : size + power] - knots[degree - power + 1 : size]
        steps = add_shifted(-differences[:, :-1], differences[:, 1:])
        differences = steps * power / spans.clip(1)
    return differences, spans / power
