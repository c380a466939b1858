"""The region covariance descriptors of Tuzel, Porikli and Meer (2006)."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from sksym._errors import SampleError, renumbered, require, short_repr, warn
from sksym._estimators.base import ReturnsPoints
from sksym._estimators.features.descriptors import Sets, read_stacks
from sksym._estimators.features.pixels import DERIVATIVES, POSITIONS
from sksym._estimators.features.shrinkage import (
    OVERFLOWS,
    blend,
    check_shrinkage,
    fill_zero_variances,
)
from sksym._estimators.features.windows import Piece, Recipe, Windows
from sksym._linalg.basic import diagonal, is_finite
from sksym._options import check_integer, is_named
from sksym._parallel import Workers
from sksym._typing import Array

_Result = TypeVar("_Result")

_COLOUR_CHANNELS = (3, 4)  # RGB and RGBA
# The numbers that all the threads together may hold: 96 MB.
_MOST_WORKING_ENTRIES = 12_000_000
# A list of images with up to this many entries each is copied to one stack, since a
# task for each would cost more than its arithmetic.
_SMALL_IMAGE_ENTRIES = 2**14

_LAYOUT = "Images have their channels last, and one image is passed as [image]."


@dataclass(frozen=True)
class _FittedRegions:
    recipe: Recipe
    rows: int  # of windows, in a training image


class _Task(NamedTuple):
    """A piece of one stack, and the rows of ``X`` that its images are."""

    windows: Windows
    piece: Piece
    samples: range

    @property
    def place(self) -> tuple[slice, slice, slice]:
        """Where its windows are in the result."""
        samples = slice(self.samples.start, self.samples.stop)
        return samples, self.piece.rows, self.piece.columns


class RegionCovariance(ReturnsPoints):
    """Describe each image, or each window of it, by the covariance of its features.

    These are the region covariance descriptors [1]_. Each pixel has a few features,
    such as its position, colour and gradient, and a region is summed up by how they
    vary together. The result is positive definite, even for a flat region, and the
    distances between results do not depend on the pixels' units.

    Parameters
    ----------
    size : int or pair of int, default=None
        The height and width of a window, in pixels. By default each whole image is one
        region. Pixels beyond the last whole window are left out.
    step : int or pair of int, default=None
        The pixels from one window to the next, down and across. By default it is
        ``size``, so the windows tile the image.
    features : {"gradients", None}, default="gradients"
        "gradients" gives n = 6 + channels features, in this order: x, y, the channels,
        the sizes of the first derivatives of the channels' mean along x and y, and
        those of the second. x counts columns and y rows. None gives the channels alone,
        as suits a network's feature maps.
    shrinkage : float or {"oas", "ledoit_wolf"}, default=0.01
        The s in (1 − s) C + s D, from 0 to 1, where D has ``variances_`` on its
        diagonal. With 0, a region's matrix is `numpy.cov` of its pixels' features. A
        name chooses s for each region, as in `SampleCovariance`.
    n_jobs : int, default=None
        The number of threads. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores. Fewer are used if together they would need
        over 100 MB besides the result.

    Attributes
    ----------
    variances_ : ndarray of shape (n,)
        The mean variance of each feature over the training regions. One that never
        varies, such as an opaque alpha channel, gets the mean of the others'.
    n_features_in_ : int
        The number of channels, which is one for grey images.

    See Also
    --------
    LogEuclideanTransformer : Turns the descriptors into features for any model.
    NearestMeanClassifier : Classifies the descriptors themselves.
    SampleCovariance : The same for any sets of vectors, such as epochs of a signal.

    Notes
    -----
    Derivatives are those of `numpy.gradient`, taken on the whole image. Windows that
    overlap much come from running sums, so their cost does not grow with their size,
    except under "ledoit_wolf". Each is as accurate as if it were computed alone.

    References
    ----------
    .. [1] O. Tuzel, F. Porikli and P. Meer, "Region Covariance: A Fast Descriptor for
       Detection and Classification", European Conference on Computer Vision, 589–600,
       2006.

    Examples
    --------
    >>> import numpy as np
    >>> from sksym import RegionCovariance
    >>> images = np.random.default_rng(0).integers(256, size=(5, 24, 36, 3))
    >>> RegionCovariance().fit_transform(images).shape
    (5, 9, 9)
    >>> RegionCovariance(12).fit_transform(images).shape
    (5, 2, 3, 9, 9)
    """

    _State = _FittedRegions
    _state: _FittedRegions

    def __init__(
        self,
        size: int | tuple[int, int] | None = None,
        *,
        step: int | tuple[int, int] | None = None,
        features: str | None = "gradients",
        shrinkage: float | str = 0.01,
        n_jobs: int | None = None,
    ) -> None:
        self.size = size
        self.step = step
        self.features = features
        self.shrinkage = shrinkage
        self.n_jobs = n_jobs

    def fit(self, X: Sets, y: object = None) -> Self:
        """Learn the mean variance of each feature, which shrinkage moves toward.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_rows, n_columns, ...), or list of arrays
            Grey images, or images with one more axis of channels, of any real type.
            Without ``size``, those in a list may differ in height and width.
        y : object, default=None
            Ignored. It is there for pipelines.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._fitting():
            tasks = self._begin_fit(X)
            self._learn_variances(_run(_variance_sums, tasks, self.n_jobs), tasks)
        return self

    def fit_transform(self, X: Sets, y: object = None) -> Array:
        """Learn the variances and return the descriptors, in one pass over the images.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_rows, n_columns, ...), or list of arrays
            Grey images, or images with one more axis of channels, of any real type.
        y : object, default=None
            Ignored. It is there for pipelines.

        Returns
        -------
        covariances : ndarray of shape (n_samples, ..., n, n)
            The descriptors, as from `transform`.
        """
        if isinstance(self.shrinkage, str):  # a rule needs the variances first
            return self.fit(X).transform(X)

        with self._fitting():
            tasks = self._begin_fit(X)
            result = _empty_result(tasks)
            amount = np.asarray(self.shrinkage, float)

            def fill(task: _Task) -> Array:
                covariances = task.windows.covariances(task.piece, None)
                variance_sums = diagonal(covariances).sum(axis=(1, 2))
                _require_finite(variance_sums, task.samples)
                result[task.place] = covariances
                return variance_sums.sum(axis=0)

            def shrink(task: _Task) -> None:
                blend(result[task.place], amount, self.variances_)

            self._learn_variances(_run(fill, tasks, self.n_jobs), tasks)
            _run(shrink, tasks, self.n_jobs)
        return result if self._state.recipe.size else result[:, 0, 0]

    def transform(self, X: Sets) -> Array:
        """Return the descriptor of each image, or of each of its windows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_rows, n_columns, ...), or list of arrays
            Images with the channels and the units of those in `fit`. Their height and
            width may be others.

        Returns
        -------
        covariances : ndarray of shape (n_samples, ..., n, n)
            One matrix for each image. With ``size`` there are two more axes, for the
            rows and the columns of windows, and other estimators take each image's
            matrices as one point of a `Power`.
        """
        self._check_fitted()
        recipe = self._state.recipe
        stacks = _read_images(X)
        tasks = _plan(stacks, recipe, self.n_features_in_)
        _warn_of_layout(stacks[0])
        result = _empty_result(tasks)

        def fill(task: _Task) -> None:
            covariances = task.windows.covariances(task.piece, self.variances_)
            _require_finite(diagonal(covariances), task.samples)
            result[task.place] = covariances

        _run(fill, tasks, self.n_jobs)
        return result if recipe.size else result[:, 0, 0]

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return names for the second axis of what `transform` returns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the channels. By default they are "x0", "x1" and so on.

        Returns
        -------
        names : ndarray of shape (n,) or (n_window_rows,)
            The features, which are the rows of each matrix. With ``size``, the rows of
            windows in a training image instead.
        """
        channels = self._input_names(input_features)
        recipe = self._state.recipe
        if recipe.size:
            return self._numbered_names(self._state.rows)
        if recipe.gradients:
            return np.array([*POSITIONS, *channels, *DERIVATIVES], dtype=object)
        return channels

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def _begin_fit(self, X: Sets) -> list[_Task]:
        """Check the arguments and the images, and learn all but the variances."""
        recipe = self._recipe()
        stacks = _read_images(X)
        self.n_features_in_ = stacks[0].shape[-1]
        tasks = _plan(stacks, recipe, self.n_features_in_)
        _warn_of_layout(stacks[0])
        self._state = _FittedRegions(recipe=recipe, rows=tasks[0].windows.rows)
        return tasks

    def _learn_variances(self, sums: list[Array], tasks: list[_Task]) -> None:
        """Take each task's sum, over its windows, of each feature's variance."""
        window_count = sum(prod(task.piece.shape) for task in tasks)
        variances = np.sum(sums, axis=0) / window_count
        if not self._state.recipe.gradients:
            self.variances_ = fill_zero_variances(variances)
            return

        # Positions are not in the pixels' units, so neither stands in for the other.
        of_positions, of_pixels = np.split(variances, [len(POSITIONS)])
        self.variances_ = np.concatenate(
            [fill_zero_variances(of_positions), fill_zero_variances(of_pixels)]
        )

    def _recipe(self) -> Recipe:
        if self.features is not None and not is_named(self.features, "gradients"):
            raise ValueError(
                "features must be 'gradients' or None, not "
                f"{short_repr(self.features)}. Pass features of your own as channels, "
                "with features=None."
            )

        size = _read_pair("size", self.size)
        step = _read_pair("step", self.step)
        if step and not size:
            raise ValueError(
                "step is the distance between windows, so it needs a size."
            )
        if size == (1, 1):
            raise ValueError("A window of one pixel has no covariance. Raise size.")

        return Recipe(
            size=size,
            step=step,
            gradients=self.features is not None,
            shrinkage=check_shrinkage(self.shrinkage),
        )


def _read_pair(name: str, value: object) -> tuple[int, int] | None:
    """Return one number or two as a pair, for the rows and for the columns."""
    if value is None:
        return None
    numbers = np.asarray(value, dtype=object)
    if numbers.shape not in ((), (2,)):
        raise ValueError(f"{name} must be one integer or two, not {short_repr(value)}.")
    down, across = np.broadcast_to(numbers, 2)
    return check_integer(name, down, 1), check_integer(name, across, 1)


def _read_images(X: Sets) -> list[Array]:
    """Return stacks of shape (images, height, width, channels)."""
    stacks = []
    for row, stack in enumerate(read_stacks(X, complex_ok=False)):
        if stack.ndim not in (3, 4):
            raise SampleError(
                row,
                f"of X has shape {stack.shape[1:]}, but must be an image: (height, "
                f"width) or (height, width, channels). {_LAYOUT}",
            )
        stacks.append(stack if stack.ndim == 4 else stack[..., None])

    are_alike = len({stack.shape for stack in stacks}) == 1
    if len(stacks) > 1 and are_alike and stacks[0].size <= _SMALL_IMAGE_ENTRIES:
        return [np.concatenate(stacks)]
    return stacks


def _plan(stacks: list[Array], recipe: Recipe, channels: int) -> list[_Task]:
    """Check that the recipe suits the images, and cut the work into tasks."""
    tasks: list[_Task] = []
    offset = 0  # of the stack, among all the samples
    for stack in stacks:
        if fault := _image_fault(stack, recipe, channels):
            raise SampleError(offset, f"of X {fault}")

        windows = Windows(stack, recipe)
        first = tasks[0].windows if tasks else windows
        if (windows.rows, windows.columns) != (first.rows, first.columns):
            raise SampleError(
                offset,
                f"of X has {windows.rows}×{windows.columns} windows, but the first has "
                f"{first.rows}×{first.columns}. Crop the images to one size, or pass "
                "size=None.",
            )

        samples = range(offset, offset + len(stack))
        for piece in windows.pieces():
            tasks.append(_Task(windows, piece, samples[piece.images]))
        offset += len(stack)
    return tasks


def _image_fault(stack: Array, recipe: Recipe, channels: int) -> str | None:
    """Say what is wrong with the images of a stack, if anything is."""
    _, height, width, own_channels = stack.shape
    if own_channels != channels:
        return (
            f"has {own_channels} channel(s), not {channels}. Give all images the same "
            f"channels. {_LAYOUT}"
        )
    if recipe.size and (recipe.size[0] > height or recipe.size[1] > width):
        return (
            f"is {height}×{width} pixels, so a window of {recipe.size[0]}×"
            f"{recipe.size[1]} is larger than the image. Lower size. {_LAYOUT}"
        )
    if height * width == 1:
        return "has one pixel, and so no covariance. Leave it out."
    return None


def _warn_of_layout(stack: Array) -> None:
    """Warn if what is read as the width or the height seems to be the colours."""
    count, height, width, channels = stack.shape
    most_colours = max(_COLOUR_CHANNELS)
    if (
        channels == 1
        and width in _COLOUR_CHANNELS
        and min(count, height) > most_colours
    ):
        warn(
            f"X is read as {count} grey images that are {width} pixels wide. If it is "
            "one colour image, pass [X]."
        )
    elif height in (1, *_COLOUR_CHANNELS) and min(width, channels) > most_colours:
        warn(
            f"X is read as images of {height}×{width} pixels, with {channels} "
            "channels. If its channels come first, as in PyTorch, pass "
            "np.moveaxis(X, 1, -1)."
        )


def _run(
    function: Callable[[_Task], _Result], tasks: list[_Task], n_jobs: int | None
) -> list[_Result]:
    """Map a function over the tasks, on as many of the threads as fit in memory."""
    threads = 1
    asked = Workers(n_jobs)
    if len(tasks) > 1 and asked.count > 1:
        largest = max(task.windows.working_entries(task.piece.shape) for task in tasks)
        threads = min(asked.count, max(1, _MOST_WORKING_ENTRIES // largest))

    n = tasks[0].windows.n
    with Workers(threads) as workers, workers.for_matrices((n, n)):
        return workers.each(function, tasks)


def _empty_result(tasks: list[_Task]) -> Array:
    windows = tasks[0].windows
    count = tasks[-1].samples.stop
    return np.empty((count, windows.rows, windows.columns, windows.n, windows.n))


def _variance_sums(task: _Task) -> Array:
    sums = task.windows.variance_sums(task.piece)
    _require_finite(sums, task.samples)
    return sums.sum(axis=0)


def _require_finite(variances: Array, samples: range) -> None:
    """Refuse an image whose variances overflow. They bound its other entries."""
    with renumbered(samples):
        require(is_finite(variances, variances.ndim - 1), OVERFLOWS)
