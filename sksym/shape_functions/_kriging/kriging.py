"""The public `Kriging`: its arguments, and their checks."""

from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sksym._errors import short_repr
from sksym._options import check_number, check_option, is_named
from sksym._typing import Array
from sksym.shape_functions._base import BindingRecord, Observe, ShapeFunctions
from sksym.shape_functions._kriging.continuation import ContinuedProcess
from sksym.shape_functions._kriging.covariances import COVARIANCES
from sksym.shape_functions._kriging.process import Process
from sksym.shape_functions._kriging.selection import select
from sksym.shape_functions._kriging.settings import MOST_SITES, Settings, Unknowns

# Lengths beyond these would overflow or underflow in powers of the distances.
_SHORTEST_LENGTH = 1e-12
_LONGEST_LENGTH = 1e12


class Kriging(ShapeFunctions):
    """Gaussian process regression: accurate on scattered sites, and with error bars.

    It learns from the values how fast they vary along each axis and, if asked, how
    noisy they are. It is usually the most accurate choice for scattered sites and a
    smooth field. With it, ``predict(X, return_std=True)`` gives error bars.
    ``shape_functions="kriging"`` stands for ``Kriging()``.

    A fitted model's ``shape_functions_`` shows what each "auto" became. Pass that to
    another model to skip the search.

    Parameters
    ----------
    kernel : str, default="auto"
        The covariance function: "matern" (of order 5/2), "inverse_multiquadric",
        "gaussian" or "cubic". "auto" takes the likeliest of the first three, unless the
        cubic predicts left-out sites about as well.
    length_scale : "auto", float or array-like of shape (n_features,), default="auto"
        The kernel's width along each axis, as a fraction of the range of the sites.
        "auto" gives a long one to an axis that hardly matters.
    log_axes : "auto", bool or array-like, default="auto"
        The axes of the sites to take logarithms of: their indices, a mask, or True or
        False for all. "auto" tries those that are positive and span a factor of 3 or
        more. On an axis that you name, a query may be zero but not negative. On one
        that "auto" chose it may be anything.
    noise : "auto" or float, default=0
        The variance of the noise in a value, as a fraction of the process's own. At
        each site it is divided by the sample weight. Zero passes through the values.
        For measured ones use "auto".

    See Also
    --------
    Spline : Faster on a line or a full grid, but without error bars.
    RBF : Learns nothing, so it is quicker to fit.

    Notes
    -----
    The settings maximize the restricted likelihood. There is no random start, so the
    same data give the same settings. They are learnt from at most 400 sites, and tried
    on all. From d + 2 sites or fewer in d dimensions, nothing is learnt.

    Parts of a value whose spreads differ by more than a factor of 20 are scaled alike
    for the search, unless they vary only by rounding. More than 32 columns are taken
    for samples of one field, and are scaled only if their spreads fall into groups
    that far apart.

    Without noise it takes up to 5,000 sites. With noise it takes any number, in linear
    time: past 5,000 it averages near sites and blends local systems. Then "auto" never
    picks the cubic kernel, and tries a logarithm only where sites crowd towards zero.
    ``loo_errors()`` then leaves the rows of a repeated site out together.

    Below half of the least site, a parabola continues a logarithm. If "auto" chose the
    logarithm, a process on plain axes takes over towards zero; in `PODInterpolator`,
    only below zero. Past 5,000 sites the parabola goes on instead.

    With fewer than about twelve sites along an axis, the error bars are widened. They
    come with a warning if there are at most d + 2 sites, or if there are at most 24
    and a query lies over a third of their range beyond them.

    The error bars take the field to be equally rough everywhere. Near a jump they are
    too small, and they cannot show a feature that falls between the sites.

    Examples
    --------
    It finds that these tensors vary with the logarithm of the site.

    >>> import numpy as np
    >>> from sksym import ManifoldInterpolator
    >>> from sksym.shape_functions import Kriging
    >>> sites = np.geomspace(0.01, 10, 15)
    >>> tensors = [np.diag([2 + np.sin(np.log(x)), 1]) for x in sites]
    >>> model = ManifoldInterpolator(shape_functions=Kriging()).fit(sites, tensors)
    >>> model.shape_functions_.log_axes
    [0]
    >>> values, std = model.predict([1.0], return_std=True)
    >>> round(float(values[0, 0, 0]), 2), bool(std[0] < 0.01)
    (2.0, True)
    """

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

    @property
    def _smooths(self) -> bool:
        if isinstance(self.noise, Real):
            return float(self.noise) > 0
        return is_named(self.noise, "auto")

    def _review(self, sites: Array) -> None:
        self._settings(sites)

    def _learn(
        self, sites: Array, weights: Array, observe: Observe, record: BindingRecord
    ) -> Self:
        free = Unknowns(
            kernel=is_named(self.kernel, "auto"),
            lengths=is_named(self.length_scale, "auto"),
            logarithmic=is_named(self.log_axes, "auto"),
            noise=is_named(self.noise, "auto"),
        )
        found = select(sites, weights, observe(), self._settings(sites), free, record)
        return self._with(
            kernel=found.kernel,
            length_scale=found.lengths.tolist(),
            log_axes=np.flatnonzero(found.logarithmic).tolist(),
            noise=found.noise,
        )

    def _bind(self, sites: Array, weights: Array, record: BindingRecord) -> Process:
        kind = ContinuedProcess if record.continuation else Process
        return kind(sites, weights, self._settings(sites), record)

    def _settings(self, sites: Array) -> Settings:
        """Check the arguments. Until it is learnt, "auto" stands for the cubic RBF.

        Among many sites, it stands for Matérn's kernel with as much noise as signal.
        """
        many = len(sites) > MOST_SITES
        if many and not self._smooths:
            raise ValueError(
                f"Without noise, Kriging takes at most {MOST_SITES:,} sites, not "
                f"{len(sites):,}. Use RBF(neighbors=30), Spline() on a line or a grid, "
                "or for noisy data shape_functions='smooth' or Kriging(noise='auto')."
            )

        kernel = check_option("kernel", self.kernel, ["auto", *COVARIANCES])
        if kernel == "auto":
            kernel = "matern" if many else "cubic"

        noise = self.noise
        if is_named(noise, "auto"):
            noise = 1 if many else 0

        return Settings(
            kernel=kernel,
            lengths=_read_lengths(self.length_scale, sites.shape[1]),
            noise=check_number("noise, unless it is 'auto',", noise, zero=True),
            logarithmic=_read_log_axes(self.log_axes, sites),
        )


def _read_lengths(argument: str | ArrayLike, dimension: int) -> Array:
    """Return ``length_scale`` as one length for each axis."""
    lengths = np.asarray(1.0 if is_named(argument, "auto") else argument)
    valid = (
        lengths.dtype.kind in "iuf"
        and lengths.shape in ((), (dimension,))
        and (lengths >= _SHORTEST_LENGTH).all()
        and (lengths <= _LONGEST_LENGTH).all()
    )
    if not valid:
        raise ValueError(
            f"length_scale must be 'auto', a number from 1e-12 to 1e12, or one for "
            f"each of the {dimension} axes, not {short_repr(argument)}."
        )
    return np.full(dimension, lengths, float)


def _read_log_axes(argument: str | ArrayLike, sites: Array) -> Array:
    """Return ``log_axes`` as a mask of the axes."""
    dimension = sites.shape[1]
    unset = is_named(argument, "auto") or argument is None
    given = np.asarray(False if unset else argument)
    indices = range(-dimension, dimension)

    marks = np.zeros(dimension, bool)
    if given.dtype == bool and given.shape in ((), (dimension,)):
        marks |= given
    elif given.dtype.kind in "iu" and np.isin(given, indices).all():
        marks[given] = True
    elif given.size:
        raise ValueError(
            "log_axes must be 'auto', True, False, indices of axes, or a mask of the "
            f"{dimension} axes, not {short_repr(argument)}."
        )

    for axis in np.flatnonzero(marks):
        least = sites[:, axis].min()
        if least <= 0:
            raise ValueError(
                f"log_axes includes axis {axis}, but a site is at {least:g} on it. "
                "Leave that axis out of log_axes, or shift it to be positive."
            )
    return marks
