"""From the ``shape_functions`` argument of an estimator to a basis."""

from copy import deepcopy
from typing import TypeAlias

import numpy as np

from sksym._errors import short_repr
from sksym._options import is_named
from sksym._typing import Array
from sksym.shape_functions._base import Basis, BindingRecord, Observe, ShapeFunctions
from sksym.shape_functions._callable import CallableBasis, WeightFunction
from sksym.shape_functions._elements.delaunay import has_more_cells
from sksym.shape_functions._elements.grid import Grid
from sksym.shape_functions._elements.linear import Linear
from sksym.shape_functions._kriging.kriging import Kriging
from sksym.shape_functions._radial.dense import Dense
from sksym.shape_functions._radial.gaps import points_between, probe_gaps
from sksym.shape_functions._radial.inverse_distance import InverseDistance
from sksym.shape_functions._radial.kernels import RadialFunction
from sksym.shape_functions._radial.rbf import RBF, enough_neighbors
from sksym.shape_functions._radial.systems import Problem
from sksym.shape_functions._sites.lattice import find_lattice
from sksym.shape_functions._sites.span import Span
from sksym.shape_functions._splines.spline import Spline
from sksym.shape_functions._splines.widths import FEWEST_SITES

Choice: TypeAlias = ShapeFunctions | WeightFunction

_NAMED: dict[str, type[ShapeFunctions]] = {
    "rbf": RBF,
    "linear": Linear,
    "idw": InverseDistance,
    "grid": Grid,
    "spline": Spline,
    "kriging": Kriging,
}

# Past this many sites a dense RBF query costs more than a local system does.
_DENSE_SITES = 2_000
# On a line, uneven gaps spoil the conditioning of a dense system past this many.
_FEW_SITES = 100

# The most that dense weights may multiply noise by, in root mean square.
_MAX_NOISE_GAIN = 10
# The queries between the sites over which that gain is averaged.
_GAIN_PROBES = 64

# Fewer neighbours than this often fail to surround a query.
_FEWEST_NEIGHBORS = 16
# More neighbours than this make each mean slow.
_MOST_NEIGHBORS = 100

# The cells worth building, by dimension. From four on, most queries are outside the
# hull, and clamping them takes time in proportion to its facets.
_MAX_CELLS = {2: 4_000_000, 3: 2_000_000, 4: 20_000, 5: 5_000, 6: 2_000}
# Sites whose thickness is below this share of their width are too flat for Qhull.
# One very distant site makes the others so.
_MIN_THICKNESS = 1e-7

# A mask keeps a fair part of its image: at least one node in ten.
_MAX_NODES_PER_SITE = 10
# A mask is solid: more than this share of its sites have a neighbour on each axis.
_MIN_MASK_COHESION = 0.6
# A survey, unlike an image, has no more lines than this.
_MAX_SURVEY_LINES = 32
# A survey's lines hold at least this many times more nodes than there are lines.
_MIN_SURVEY_ELONGATION = 16


def fold(spec: object, sites: Array) -> Array:
    """Return sites among which those that ``spec`` takes for one place are equal."""
    return spec._fold(sites) if isinstance(spec, ShapeFunctions) else sites


def fold_error(spec: object, sites: Array) -> float:
    """Bound how far `fold` moves a site beyond whole periods, in site spacings."""
    return spec._fold_error(sites) if isinstance(spec, ShapeFunctions) else 0.0


def joins(choice: Choice, sites: Array) -> list[Array]:
    """Return (e, 2) pairs of sites that are neighbours across a period's end."""
    return choice._joins(sites) if isinstance(choice, ShapeFunctions) else []


def choose(spec: object, sites: Array, *, local: bool) -> Choice:
    """Resolve ``spec`` for distinct sites. ``local`` asks "auto" for local weights."""
    if isinstance(spec, ShapeFunctions):
        spec._review(sites)
        return deepcopy(spec)
    if is_named(spec, "auto"):
        return _automatic(sites, local)
    if is_named(spec, "smooth"):
        return _smoothing(sites)
    if isinstance(spec, str) and spec in _NAMED:
        return _NAMED[spec]()

    if isinstance(spec, type) and issubclass(spec, ShapeFunctions):
        name = spec.__name__
        raise ValueError(f"shape_functions must be an instance: write {name}(...).")
    if callable(spec):
        return spec
    raise ValueError(
        f"shape_functions must be 'auto', {', '.join(map(repr, _NAMED))}, 'smooth', an "
        "object from sksym.shape_functions, or a callable (sites, queries) -> weights, "
        f"not {short_repr(spec)}."
    )


def needs_every_site(spec: object, sites: Array, kept_sites: Array) -> bool:
    """Whether ``spec`` smooths on a grid that the sites fill, and the kept do not."""
    is_spline = isinstance(spec, Spline) and spec._smooths
    if not (is_spline or is_named(spec, "smooth")):
        return False
    if _suits_a_spline(kept_sites):
        return False
    return _suits_a_spline(np.unique(sites, axis=0))


def smooths(choice: Choice) -> bool:
    """Whether what `choose` returned is regression, which expects repeated sites."""
    return isinstance(choice, ShapeFunctions) and choice._smooths


def is_smoothing_spline(choice: Choice) -> bool:
    """Whether a regressor smooths the values first, and then interpolates them."""
    return isinstance(choice, Spline) and choice._smooths


def interpolating(choice: Choice) -> Choice:
    """Return the shape functions for values that any spline has already smoothed."""
    return choice._with(smoothing=0) if isinstance(choice, Spline) else choice


def overshoots(choice: Choice) -> bool:
    """Whether noise can make the predictions of what `choose` returned swing."""
    return not isinstance(choice, ShapeFunctions) or choice._overshoots


def learn(
    choice: Choice,
    sites: Array,
    weights: Array,
    observe: Observe,
    record: BindingRecord,
) -> Choice:
    """Settle the arguments that depend on the values: see `ShapeFunctions._learn`."""
    if isinstance(choice, ShapeFunctions):
        return choice._learn(sites, weights, observe, record)
    return choice


def bind(choice: Choice, sites: Array, weights: Array, record: BindingRecord) -> Basis:
    """Build the basis of what `choose` returned."""
    if isinstance(choice, ShapeFunctions):
        return choice._bind(sites, weights, record)
    return CallableBasis(choice, sites)


def _automatic(sites: Array, local: bool) -> ShapeFunctions:
    """Resolve "auto"."""
    if local and sites.shape[1] == 1:
        return Linear()
    if _is_grid(sites):
        return Grid()
    if local:
        return _local_weights(sites)
    return _smooth_weights(sites)


def _smooth_weights(sites: Array) -> RBF:
    """Choose for scattered sites: one dense system where it is safe, or local ones."""
    if len(sites) <= _FEW_SITES:
        return RBF()

    span = Span(sites)
    if span.rank > 1 and len(sites) <= _DENSE_SITES:
        return RBF(neighbors="auto") if _amplifies_noise(span) else RBF()

    neighbors = enough_neighbors(span.rank)
    clustered = probe_gaps(span.points, neighbors).exposed
    return RBF(neighbors="auto" if clustered else neighbors)


def _local_weights(sites: Array) -> Linear | RBF:
    """Choose for scattered sites, where each query should weigh only a few of them."""
    span = Span(sites)
    if span.rank == 1 or _is_easily_triangulated(span):
        return Linear()

    simplex_corners = span.rank + 1
    neighbors = min(max(_FEWEST_NEIGHBORS, 2 * simplex_corners), _MOST_NEIGHBORS)
    clustered = probe_gaps(span.points, neighbors).undetermined

    # On a line this kernel gives Linear's weights; elsewhere few of them are negative.
    return RBF("linear", neighbors="auto" if clustered else neighbors)


def _smoothing(sites: Array) -> ShapeFunctions:
    """Return what "smooth" stands for."""
    if _suits_a_spline(sites):
        return Spline(smoothing="auto")
    return Kriging(noise="auto")


def _suits_a_spline(sites: Array) -> bool:
    """Whether the sites are on a line, or fill a grid with an axis to smooth along."""
    grid = find_lattice(sites)
    if grid is not None and grid.full and max(grid.table.shape) >= FEWEST_SITES:
        return True
    return Span(sites).rank == 1


def _amplifies_noise(span: Span) -> bool:
    """Whether the sites lie on tracks, between which `RBF()` would magnify noise."""
    points = span.points
    count, rank = points.shape
    on_tracks = probe_gaps(points, enough_neighbors(rank) // 2).undetermined
    if not on_tracks:
        return False

    cubic = RadialFunction("cubic", 1.0)
    basis = Dense(Problem(points, np.zeros(count), cubic, 1, count))
    probes = points_between(points, _GAIN_PROBES)
    weights = basis.stencil(probes).weights
    squared_gains = np.square(weights).sum(axis=1)
    return bool(squared_gains.mean() > _MAX_NOISE_GAIN**2)


def _is_grid(sites: Array) -> bool:
    """Whether the sites fill a grid of two axes or more, or are a masked image."""
    if sites.shape[1] == 1:
        return False

    lattice = find_lattice(sites)
    if lattice is None:
        return False
    lengths = sorted(lattice.table.shape)
    if len(lengths) < 2 or lengths[-2] == 1:
        return False
    if lattice.full:
        return True

    # Elements are inaccurate next to a hole, so they need a solid mask whose queries
    # lie within it, and more sites than a dense system takes.
    if len(sites) <= _DENSE_SITES:
        return False
    if lattice.table.size > _MAX_NODES_PER_SITE * len(sites):
        return False
    if _is_survey(lines=lengths[-2], nodes_per_line=lengths[-1]):
        return False
    return lattice.cohesion() > _MIN_MASK_COHESION


def _is_survey(lines: int, nodes_per_line: int) -> bool:
    """Whether a grid is a few densely sampled lines.

    A hole in such a line would spoil the cells all the way out to the next lines.
    """
    elongated = nodes_per_line >= _MIN_SURVEY_ELONGATION * lines
    return lines <= _MAX_SURVEY_LINES and elongated


def _is_easily_triangulated(span: Span) -> bool:
    """Whether Qhull can triangulate the sites, and into few enough cells."""
    if span.rank not in _MAX_CELLS:
        return False

    centred = span.points - span.points.mean(axis=0)
    spreads = np.linalg.svd(centred, compute_uv=False)
    if spreads[-1] <= _MIN_THICKNESS * spreads[0]:
        return False
    return not has_more_cells(span.points, _MAX_CELLS[span.rank])
