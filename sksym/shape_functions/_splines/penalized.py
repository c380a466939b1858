"""Smoothing splines of numbers along a line, by penalized B-splines.

A spline of degree 2p − 1 minimizes Σ wᵢ (f(xᵢ) − yᵢ)² + λ ∫ f⁽ᵖ⁾², as in Eilers and
Marx (1996). λ is set by a *width*: the wavelength whose amplitude is halved. Knots are
a fixed share of the width apart, and only where there are sites. So the banded system
is well conditioned for any width, however uneven the sites and long their gaps.
"""

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import csc_array

from sksym._typing import Array
from sksym.shape_functions._splines.axis import add_shifted

# More knots than this in a width change the result by under 1% of the noise left.
_KNOTS = 8
# Below this share of the spacing a width does nothing. Past so many times the length
# of the line, it gives the least-squares polynomial.
_NARROWEST, _WIDEST = 0.01, 30
# Added to the diagonal, since a piece of one site leaves its slope open.
_RIDGE = 1e-13
# The step of a finite difference in the weights, which errs by an eighth of it.
_STEP = 0.01
# Coefficients that are this many knots apart do not affect each other.
_INDEPENDENT = 96


class Line(NamedTuple):
    """Sites along an axis, in pieces that are each smoothed alone."""

    levels: Array  # (n,), increasing within each piece
    pieces: Array  # (n,) increasing labels, from zero
    spacing: float  # the usual distance between sites
    degree: int
    period: float | None
    labels: Array  # (e,): the part that each column of the values belongs to

    def apply(self, method: Any, values: Array, weights: Array, widths: Array) -> Array:
        """Apply a method of `PenalizedSpline` to the parts whose width is not zero.

        ``values`` is (n, lines, e), and ``weights`` is (n, lines, parts).
        """
        result = values.copy()
        for width in np.unique(widths[widths > 0]):
            own = np.flatnonzero(widths[self.labels] == width)
            spline = PenalizedSpline(self, width, weights[..., self.labels[own]])
            result[..., own] = method(spline, values[..., own])
        return result


class PenalizedSpline:
    """The systems for (n, lines, e) weights of mean one, as one banded matrix."""

    def __init__(self, line: Line, width: float, weights: Array) -> None:
        levels, pieces, spacing, degree, period, _ = line
        width = np.clip(width, _NARROWEST * spacing, _WIDEST * np.ptp(levels))
        step = period / np.ceil(_KNOTS * period / width) if period else width / _KNOTS
        # In units of the step, with a knot of full multiplicity between the pieces.
        starts = np.flatnonzero(np.diff(pieces, prepend=-1))
        places = (levels - levels[starts][pieces]) / step
        ends = np.r_[0, np.cumsum(np.rint(np.maximum.reduceat(places, starts)) + 2)]
        places += ends[pieces] + 1
        knots = np.sort(np.r_[np.unique(np.rint(places)), ends.repeat(degree + 1)])
        self._design = design = BSpline.design_matrix(places, knots, degree, True)

        weights, size = weights.reshape(len(levels), -1), design.shape[1]
        shared = (weights == weights[:, :1]).all()  # then one system serves them all
        self._weights = weights[:, :1] if shared else weights
        rows, k = design.data.reshape(len(levels), -1), degree + 1
        self._gram = _gram_bands(rows, design.indices[::k], self._weights, size)
        strength = step / spacing * (width / step / (2 * np.pi)) ** k
        self._bands, penalty = self._gram.copy(), _penalty_bands(knots, degree, size)
        self._bands[: len(penalty)] += strength * penalty
        self._bands[0] += _RIDGE * np.where(self._bands[0] > 0, self._bands[0], 1)
        self._factor = _cholesky(self._bands)

    def _solve(self, right: Array) -> Array:
        """Return the splines at the sites, for (size, columns) right-hand sides."""
        stacked = right.T.reshape(-1, self._factor.shape[1]).T
        solved = cho_solve_banded((self._factor, True), stacked, check_finite=False)
        return self._design @ solved.T.reshape(-1, len(right)).T

    def fit(self, values: Array) -> Array:
        """Return the smoothed values."""
        mean = values.mean(axis=0)
        weighted = self._weights * (values - mean).reshape(len(values), -1)
        return mean + self._solve(self._design.T @ weighted).reshape(values.shape)

    def freedom(self) -> Array:
        """Return the trace of each hat matrix, as a derivative of a log determinant."""
        growth = _cholesky(self._bands + _STEP * self._gram)[0] / self._factor[0]
        logs = np.log(growth).reshape(self._weights.shape[1], -1)
        return 2 * logs.sum(axis=1) / np.log1p(_STEP)

    def times_leverage(self, values: Array) -> Array:
        """Multiply by the share that each value has in its own smoothed value."""
        numbers = np.indices(self._gram.shape[1:])[1].T % _INDEPENDENT
        combs = (1.0 * (numbers == phase) for phase in np.unique(numbers))
        shares = sum(self._solve(comb) * (self._design @ comb) for comb in combs)
        rows = values.reshape(len(values), -1) * shares * self._weights
        return rows.reshape(values.shape)


def _cholesky(bands: Array) -> Array:
    return cholesky_banded(bands.reshape(len(bands), -1), False, True, False)


def _gram_bands(rows: Array, firsts: Array, weights: Array, size: int) -> Array:
    """Return the lower bands of AᵀWA for each column of weights, as (k, columns, size).

    Row i of A has the k entries ``rows[i]``, from column ``firsts[i]`` on.
    """
    (count, k), bands = rows.shape, np.zeros((rows.shape[1], size, weights.shape[1]))
    sums = csc_array((np.ones(count), firsts, np.arange(count + 1)), (size, count))
    for a, b in combinations_with_replacement(range(k), 2):
        np.multiply(rows[:, a], rows[:, b], out=sums.data)
        bands[b - a, a:] += (sums @ weights)[: size - a]
    return bands.swapaxes(1, 2)


def _penalty_bands(knots: Array, degree: int, size: int) -> Array:
    """Integrate the p-th derivative's square, with its B-splines' masses lumped."""
    rows = np.ones((1, size))
    for power in range(degree, degree // 2, -1):
        spans = knots[degree + 1 : size + power] - knots[degree - power + 1 : size]
        rows = add_shifted(-rows[:, :-1], rows[:, 1:]) * power / spans.clip(1)
    return _gram_bands(rows.T, np.arange(len(spans)), spans[:, None] / power, size)
