"""Noise that neighbouring values share, found by Whittle's restricted likelihood.

On evenly spaced sites the cosine transform makes the model's covariance diagonal. The
values' power at each frequency is then expected to be the curve's plus the noise's:

    curve(ω) ∝ 1 / ω²ʳ,    noise(ω) ∝ 1 / (1 + (m ω)²ᵖ).

The cubic spline's curve has r = 2. For p = 1 the noise is AR(1), with a memory of about
m sites, and for m = 0 it is white. The orders 2 and 3 are the smoother noise that a
tapered window or a low-pass filter leaves.

Here ω stands for 2 sin(ω / 2), as it does for any sampled series.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from sksym._linalg.basic import TINY
from sksym._typing import Array
from sksym.shape_functions._splines.line import Line, mark_counted

# The models that are tried, each as its m, p and r. The sharper the noise's corner, the
# finer the steps in which it must be sought. White noise also goes with rougher and
# smoother curves, or else such a curve's own spectrum would pass for that of noise.
_KINDS = [
    *product([0], [1], [1, 1.5, 2, 4]),
    *product(2.0 ** np.arange(-1, 6), [1], [2]),
    *product(2.0 ** np.arange(-0.5, 3.5, 0.5), [2, 3], [2]),
]
_MEMORIES, _ORDERS, _CURVE_ORDERS = np.transpose(_KINDS)
# Frequencies are pooled in bands, and widths are tried, at this many to an octave.
_PER_OCTAVE = 4
# Correlation must lower the deviance by this many times log n: the price of its two
# parameters in Schwarz's criterion.
_PRICE = 2
# By chance, the largest of n powers is 2 log n times what is expected (Fisher, 1929).
# One of this many times log n is a steady oscillation, and no noise.
_OSCILLATION = 6
# In an even stretch, gaps are from this share of their median
_SHORTEST_GAP = 0.5
# to this multiple of it, which allows for a few lost frames.
_LONGEST_GAP = 8
# Noise is told from a curve only in a stretch that is this many times its memory m p.
_FEWEST_MEMORIES = 24
# Smooth noise looks like quick motion, unless its spectrum is level over this ratio of
# frequencies before the curve's takes over.
_SHORTEST_PLATEAU = 4
# It must also lower the deviance by this much for each value. Real motion fits no model
# exactly, so among many sites some smooth noise would always gain a little.
_SMOOTH_NOISE_PRICE = 0.05
# The mean weight over the harmonic one. Past it, a few noisy values rule the spectrum.
_MOST_UNEVENNESS = 2


class _Model(NamedTuple):
    """The likeliest noise and curve of each part."""

    kind: Array  # an index of `_KINDS`
    crossing: Array  # the ω² at which the curve and the noise have the same power
    power: Array  # that power, summed over the part's columns


def correlated_variances(line: Line, values: Array, weights: Array) -> Array:
    """Return the variance of the white noise that would mislead a smoother as much.

    That is the noise's power where the smoother cuts off, for one column and a weight
    of one. It is NaN for the parts whose noise is not clearly correlated.
    """
    rows, ticks = _even_stretch(line)
    counted = mark_counted(weights[rows])
    if counted.sum(axis=0).min() < _FEWEST_MEMORIES:
        return np.full(weights.shape[-1], np.nan)

    own_weights = weights[rows]
    counts = counted.sum(axis=(0, 1))
    mean_weights = (counted * own_weights).sum(axis=(0, 1)) / counts
    mean_variances = (counted / own_weights).sum(axis=(0, 1)) / counts
    stationary = mean_weights * mean_variances < _MOST_UNEVENNESS

    series = _fill(ticks, values[rows], counted[..., line.labels])
    coefficients = _cosines(series)
    model = _likeliest_model(line, coefficients)

    variances = model.power / np.bincount(line.labels) / mean_variances
    return np.where(stationary & (_MEMORIES[model.kind] > 0), variances, np.nan)


def _even_stretch(line: Line) -> tuple[slice, Array]:
    """Return the longest run of evenly spaced sites, and their ticks on its clock."""
    gaps = np.diff(line.levels)
    steps = gaps / np.median(gaps)
    even = (steps > _SHORTEST_GAP) & (steps < _LONGEST_GAP)
    even &= np.diff(line.pieces) == 0

    bounds = np.concatenate([[0], np.flatnonzero(~even) + 1, [len(line.levels)]])
    longest = np.diff(bounds).argmax()
    start, stop = bounds[longest : longest + 2]
    ticks = np.concatenate([[0], np.cumsum(np.rint(steps[start : stop - 1]))])
    return slice(start, stop), ticks


def _fill(ticks: Array, values: Array, counted: Array) -> Array:
    """Return values at every tick, with straight lines over lost ones and outliers."""
    clock = np.arange(ticks[-1] + 1)
    if len(clock) == len(ticks) and counted.all():
        return values

    series = np.empty((len(clock), *values.shape[1:]))
    for across, column in np.ndindex(values.shape[1:]):
        known = counted[:, across, column]
        own = values[known, across, column]
        series[:, across, column] = np.interp(clock, ticks[known], own)
    return series


def _cosines(series: Array) -> Array:
    """Return the orthonormal cosine transform, without the constant term."""
    return dct(series - series[0], axis=0, norm="ortho")[1:]


def _squared_frequencies(count: int) -> Array:
    return np.square(2 * np.sin(np.pi * np.arange(1, count) / (2 * count)))


def _spectrum(squares: Array, kind: Array, crossing: Array) -> Array:
    """Return the expected power at these ω², over the noise's at the crossing."""
    memory = np.square(_MEMORIES[kind])
    order = _ORDERS[kind]
    noise = (1 + (memory * crossing) ** order) / (1 + (memory * squares) ** order)
    return noise + (crossing / squares) ** _CURVE_ORDERS[kind]


def _likeliest_model(line: Line, coefficients: Array) -> _Model:
    """Return the likeliest model that takes no steady oscillation for noise."""
    count = len(coefficients) + 1
    squares = _squared_frequencies(count)[:, None]
    powers = line.by_part(np.square(coefficients).mean(axis=1))
    crossings, deviances, scales = _try_models(line, coefficients, powers)
    parts = np.arange(powers.shape[1])

    while True:
        best = deviances.reshape(-1, len(parts)).argmin(axis=0)
        kind, place = np.divmod(best, len(crossings))
        model = _Model(
            kind, crossing=crossings[place], power=scales[kind, place, parts]
        )

        expected = model.power * _spectrum(squares, kind, model.crossing)
        stands_out = powers > _OSCILLATION * np.log(count) * expected
        # The curve keeps an oscillation only if it crosses the noise an octave higher.
        needed = np.where(stands_out, 4 * squares, 0).max(axis=0)
        lost = (needed > model.crossing) & (_MEMORIES[kind] > 0)
        if not lost.any():
            return model
        for part in np.flatnonzero(lost):
            # No crossing lies past Nyquist's frequency, where ω² is 4.
            unfit = (crossings < needed[part]) | (crossings > 4)
            deviances[kind[part], unfit, part] = np.inf


def _try_models(
    line: Line, coefficients: Array, powers: Array
) -> tuple[Array, Array, Array]:
    """Try every kind of noise with every crossing, on powers pooled in bands.

    Return the crossings, and as (kinds, crossings, parts) arrays the deviances and the
    noise's powers there.
    """
    count = len(coefficients) + 1
    octaves = np.arange(0, np.log2(count - 1), 1 / _PER_OCTAVE)
    starts = np.unique(np.rint(2**octaves).astype(np.intp)) - 1
    sizes = np.diff(starts, append=count - 1)
    squares = np.add.reduceat(_squared_frequencies(count), starts) / sizes

    crossings = np.square(np.pi / count * 2 ** np.r_[octaves, octaves[-1] + 2])
    kinds = np.arange(len(_MEMORIES))
    spectra = _spectrum(squares, kinds[:, None, None], crossings[:, None])
    precisions = 1 / spectra
    volumes = np.log(spectra) @ sizes
    misfits = precisions @ np.add.reduceat(powers, starts)

    # Cosines are level at both ends, so the curve's slopes there are free: the trends x
    # and x². One is odd and the other even, so each is projected out by itself.
    centred = np.linspace(-1, 1, count)
    for trend in _cosines(np.column_stack([centred, centred**2])).T:
        lengths = precisions @ np.add.reduceat(trend**2, starts)
        products = np.add.reduceat(trend[:, None, None] * coefficients, starts)
        shares = np.square(np.tensordot(precisions, products, 1)).mean(axis=2)
        misfits -= line.by_part(shares) / lengths[..., None]
        volumes += np.log(lengths)

    freedom = count - 3
    scales = misfits.clip(TINY) / freedom
    # The columns of a part are independent, but the lines of a grid are not.
    columns = np.bincount(line.labels)
    deviances = columns * (freedom * np.log(scales) + volumes[..., None])
    deviances[(_MEMORIES > 0) | (_CURVE_ORDERS < 2)] += _PRICE * np.log(count)
    deviances[_ORDERS > 1] += _SMOOTH_NOISE_PRICE * count * columns
    too_short = _SHORTEST_PLATEAU * _MEMORIES[:, None] * np.sqrt(crossings) > 1
    deviances[too_short & (_ORDERS > 1)[:, None]] = np.inf
    deviances[count < _FEWEST_MEMORIES * _MEMORIES * _ORDERS] = np.inf
    return crossings, deviances, scales
