"""Pictures of tensor fields, spacetime metrics, subspaces and errors.

It needs matplotlib, which the extra ``plot`` installs, and is imported by
``from sksym import plotting``.

- `ellipses` draws covariances or tensors, and `light_cones` draws spacetime metrics.
- `principal_angles` shows how a subspace turns along a parameter.
- `loo_errors` shows where a fitted model is least accurate.

Each function draws on ``ax``, or on the current axes, and returns those axes. Further
keywords go to the matplotlib artist.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from sksym._errors import require
from sksym._estimators.input.points import read_points
from sksym._estimators.input.tables import samples
from sksym._linalg.inner_product import read_inner_product
from sksym._parallel import Workers
from sksym._typing import Array, Matrix
from sksym.spaces import Grassmann
from sksym.spaces._space import Space

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection, EllipseCollection, PolyCollection
except ImportError as error:
    raise ImportError(
        "sksym.plotting needs matplotlib. Install it, or sksym's extra 'plot'."
    ) from error


__all__ = ["ellipses", "light_cones", "loo_errors", "principal_angles"]

# The length of a cone's edges, in spacings of the sites. Below a half, none touch.
_CONE_SIZE = 0.45
# The points on the arc that closes a cone: enough for it to look round.
_ARC_POINTS = 15
# The margin round a field, in spacings of the sites. It holds the outer shapes.
_MARGIN = 0.6
# This share of the ellipses fits between the sites, so outliers do not shrink the rest.
_FITTING_SHARE = 0.95


def ellipses(
    sites: ArrayLike,
    tensors: ArrayLike,
    *,
    components: tuple[int, int] = (0, 1),
    scale: float | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw a field of covariances or diffusion tensors as ellipses.

    Their colour shows their elongation, from 0 for a circle to 1 for a line.

    Parameters
    ----------
    sites : array-like of shape (n_samples, 2) or (n_samples,)
        The centres, in a plane or on a line.
    tensors : array-like of shape (n_samples, n, n)
        Positive-definite matrices. Each is drawn as the shadow of its ellipsoid.
    components : tuple of two int, default=(0, 1)
        The axes of the tensors that run across and up.
    scale : float, default=None
        A semi-axis is this times the square root of an eigenvalue. By default all but
        the largest few ellipses fit between the sites.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. By default, on the current axes.
    **style : dict
        Passed to matplotlib's `EllipseCollection`. Give ``color`` for one colour, or
        ``array`` and ``clim`` to colour by numbers of your own.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    light_cones : The same for spacetime metrics.
    Grid : Its ``nodes`` makes a regular grid of sites to predict and draw at.

    Examples
    --------
    >>> import numpy as np
    >>> from sksym import plotting
    >>> ax = plotting.ellipses([[0, 0], [1, 0]], [np.eye(2), np.diag([4, 1])])
    """
    centres, blocks = _centres_and_blocks(sites, tensors, "spd", components)
    values, vectors = np.linalg.eigh(blocks)
    minor, major = np.sqrt(values.clip(0)).T
    angles = np.degrees(np.arctan2(vectors[:, 1, 1], vectors[:, 0, 1]))
    if not scale:
        scale = 0.5 * _spacing(centres) / np.quantile(major, _FITTING_SHARE)

    if style.keys().isdisjoint({"color", "facecolor", "facecolors"}):
        style.setdefault("array", 1 - minor / major)
        style.setdefault("clim", (0, 1))

    ax = ax or plt.gca()
    style.update(units="xy", offsets=centres, offset_transform=ax.transData)
    widths = 2 * scale * major
    heights = 2 * scale * minor
    shapes = EllipseCollection(widths, heights, angles, **style)
    return _add_shapes(ax, shapes, centres)


def light_cones(
    sites: ArrayLike,
    metrics: ArrayLike,
    *,
    components: tuple[int, int] = (1, 0),
    size: float | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw a field of spacetime metrics as light cones, within one plane.

    Each double cone covers the timelike directions at its site.

    Parameters
    ----------
    sites : array-like of shape (n_samples, 2) or (n_samples,)
        The apexes, as (across, up), or on a line.
    metrics : array-like of shape (n_samples, n, n)
        Lorentzian metrics, in either sign convention. For n = 2, negative means
        timelike.
    components : tuple of two int, default=(1, 0)
        The axes of the metrics that run across and up: by default x and t, if time
        comes first.
    size : float, default=None
        The length of a cone's edges. By default the cones fit between the sites.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. By default, on the current axes.
    **style : dict
        Passed to matplotlib's `PolyCollection`, such as ``color`` or ``alpha``.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    ellipses : The same for positive-definite matrices.
    Lorentzian : The space of these metrics.

    Examples
    --------
    >>> import numpy as np
    >>> from sksym import plotting
    >>> ax = plotting.light_cones([0, 1], [np.diag([-1, 1]), np.diag([-4, 1])])
    """
    centres, blocks = _centres_and_blocks(sites, metrics, "lorentzian", components)

    # Take the sign convention in which time is the one negative direction.
    first_metric = np.asarray(metrics, float)[0]
    mostly_negative = np.sign(np.linalg.eigvalsh(first_metric)).sum() < 0
    if mostly_negative:
        blocks = -blocks

    values, vectors = np.linalg.eigh(blocks)
    timelike = values[:, 0]
    spacelike = values[:, 1]
    require(
        (timelike < 0) & (spacelike > 0),
        f"has no light cone in the plane of components {components}. Choose others.",
    )

    time_directions = np.arctan2(vectors[:, 1, 0], vectors[:, 0, 0])
    half_openings = np.arctan(np.sqrt(-timelike / spacelike))
    sweep = np.linspace(-1, 1, _ARC_POINTS)
    angles = time_directions[:, None] + half_openings[:, None] * sweep
    arcs = np.stack([np.cos(angles), np.sin(angles)], axis=-1)

    # One cone is its apex and an arc, and the other is its mirror image.
    length = size or _CONE_SIZE * _spacing(centres)
    apexes = np.zeros((len(arcs), 1, 2))
    cones = length * np.concatenate([apexes, arcs], axis=1)
    outlines = centres[:, None] + np.concatenate([cones, -cones], axis=1)
    shapes = PolyCollection(list(outlines), **style)
    return _add_shapes(ax or plt.gca(), shapes, centres)


def principal_angles(
    parameter: ArrayLike,
    bases: ArrayLike,
    *,
    reference: ArrayLike | None = None,
    inner_product: Matrix | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw how far a subspace turns from a reference as a parameter changes.

    There is one curve for each principal angle, in degrees. A curve that jumps or nears
    90° shows where modes cross, and where interpolating the subspaces will fail.

    Parameters
    ----------
    parameter : array-like of shape (n_samples,)
        The parameter of each basis, in any order.
    bases : array-like of shape (n_samples, n, p)
        Real or complex bases, which need not be orthonormal.
    reference : array-like of shape (n, p), default=None
        The basis to measure from. By default it is the first of ``bases``.
    inner_product : array-like or sparse matrix of shape (n, n), default=None
        A mass matrix to measure the angles in, or its diagonal, of shape (n,).
    ax : matplotlib.axes.Axes, default=None
        Where to draw. By default, on the current axes.
    **style : dict
        Passed to matplotlib's ``plot``, such as ``color`` or ``marker``.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    PrincipalSubspace : Makes the bases from snapshots.
    Grassmann : The space of subspaces, whose distance is the 2-norm of these angles.

    Examples
    --------
    >>> from sksym import plotting
    >>> ax = plotting.principal_angles([0, 1], [[[1], [0]], [[1], [1]]])
    """
    space = Grassmann(inner_product=inner_product)
    points = _points(space, bases)
    abscissae = _sites(parameter, len(points), 1)[:, 0]
    if reference is None:
        reference = points[0]

    # The principal angles are the singular values of the logarithm.
    tangents = space.log(reference, points)
    metric = read_inner_product(inner_product, points.shape[1])
    squared_angles = np.linalg.eigvalsh(metric.gram(tangents, tangents))
    angles = np.degrees(np.sqrt(squared_angles.clip(0)))

    order = np.argsort(abscissae)
    ax = ax or plt.gca()
    ax.plot(abscissae[order], angles[order, ::-1], **style)
    ax.set(xlabel="parameter", ylabel="principal angle (degrees)")
    return ax


def loo_errors(
    sites: ArrayLike, errors: ArrayLike, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw leave-one-out errors at their sites, to show where a model needs more data.

    They are heights for sites on a line, and colours for sites in a plane.

    Parameters
    ----------
    sites : array-like of shape (n_samples, 2) or (n_samples,)
        The training sites, or two of their columns.
    errors : array-like of shape (n_samples,)
        What the fitted model's ``loo_errors()`` returned.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. By default, on the current axes.
    **style : dict
        Passed to matplotlib's ``scatter``, such as ``marker`` or ``s``.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    ManifoldInterpolator : Its ``loo_errors`` gives the errors, and its ``next_site``
        picks where to sample.
    PODInterpolator : The same for the runs of a reduced model.

    Examples
    --------
    >>> from sksym import plotting
    >>> ax = plotting.loo_errors([0, 1, 2], [0.3, 0.1, 0.4])
    """
    heights = samples(errors, "errors", complex_ok=False).ravel()
    centres = _sites(sites, len(heights), 2)
    on_a_line = np.asarray(sites).size == len(heights)

    ax = ax or plt.gca()
    if on_a_line:
        ax.vlines(centres[:, 0], 0, heights, color="0.8", zorder=0)
        ax.scatter(centres[:, 0], heights, **style)
        ax.set(xlabel="site", ylabel="leave-one-out error")
    else:
        dots = ax.scatter(centres[:, 0], centres[:, 1], c=heights, **style)
        ax.figure.colorbar(dots, ax=ax, label="leave-one-out error")
    return ax


def _points(space: str | Space, given: ArrayLike) -> Array:
    """Return the values as checked points of the space."""
    values = samples(given, "values", complex_ok=isinstance(space, Grassmann))
    with Workers() as workers:
        return read_points(space, values, "values", workers, powers=False)[1]


def _sites(given: ArrayLike, count: int, most: int) -> Array:
    """Return (m, 2) positions. Those on a line get a height of zero."""
    sites = samples(given, "sites", complex_ok=False).astype(float)
    sites = sites.reshape(len(sites), -1)
    if len(sites) != count or sites.shape[1] > most:
        raise ValueError(
            f"The sites have shape {sites.shape}, but {count} rows of at most {most} "
            "coordinates are needed. Pass the columns to draw."
        )
    return np.pad(sites, ((0, 0), (0, 2 - sites.shape[1])))


def _centres_and_blocks(
    sites: ArrayLike, values: ArrayLike, space: str, components: tuple[int, int]
) -> tuple[Array, Array]:
    """Return the positions, and the 2×2 block of each matrix that is drawn."""
    points = _points(space, values)
    n = points.shape[-1]
    indices = list(components)
    valid_indices = set(indices) & set(range(n))
    if len(indices) != 2 or len(valid_indices) != 2:
        raise ValueError(f"components must be two indices below {n}, not {components}.")

    centres = _sites(sites, len(points), 2)
    blocks = points[:, indices][:, :, indices]
    return centres, blocks


def _spacing(centres: Array) -> float:
    """Return the median distance from a site to the nearest other one."""
    distinct = np.unique(centres, axis=0)
    if len(distinct) == 1:
        return 1.0

    distances, _ = KDTree(distinct).query(distinct, k=[2])
    return float(np.median(distances))


def _add_shapes(ax: Axes, shapes: Collection, centres: Array) -> Axes:
    """Draw shapes undistorted, in a view that holds their centres and a margin."""
    margin = _MARGIN * _spacing(centres)
    ax.add_collection(shapes, autolim=False)
    ax.update_datalim([centres.min(axis=0) - margin, centres.max(axis=0) + margin])
    ax.set_aspect("equal")
    ax.autoscale_view()
    return ax
