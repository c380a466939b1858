"""Radial basis functions: the options, and the choice of solver."""

from math import comb
from numbers import Real
from typing import Literal

from sksym._errors import warn
from sksym._options import check_integer, check_number, check_option, is_named
from sksym._typing import Array
from sksym.shape_functions._base import Basis, BindingRecord, ShapeFunctions
from sksym.shape_functions._radial.dense import Dense
from sksym.shape_functions._radial.gaps import warn_if_undetermined
from sksym.shape_functions._radial.kernels import POLYHARMONIC, PROFILES, RadialFunction
from sksym.shape_functions._radial.local import LocalRBF, SurroundingRBF
from sksym.shape_functions._radial.systems import Problem
from sksym.shape_functions._sites.neighbours import check_neighbors
from sksym.shape_functions._sites.span import Span

# A dense system of this size takes 800 MB and some ten seconds.
_MOST_SITES = 10_000
# Fewer neighbours than this often lie flat.
_FEWEST_NEIGHBORS = 30
# Each query solves a system on its neighbours, which more would make too slow.
_MOST_NEIGHBORS = 1_000
# With this many neighbours for each term, a polynomial is well determined.
_NEIGHBORS_PER_TERM = 4


def enough_neighbors(rank: int, degree: int = 1) -> int:
    """Return how many nearest sites suit a tail of this degree."""
    wanted = _NEIGHBORS_PER_TERM * comb(rank + degree, degree)
    return min(max(_FEWEST_NEIGHBORS, wanted), _MOST_NEIGHBORS)


class RBF(ShapeFunctions):
    """Radial basis functions: smooth interpolation between scattered sites.

    The interpolant is a sum of one kernel around each site, plus a polynomial. The
    options mean what they do in `scipy.interpolate.RBFInterpolator`, applied to sites
    whose axes are scaled to the range from 0 to 1. It extrapolates beyond the sites.
    ``shape_functions="rbf"`` stands for ``RBF()``.

    Parameters
    ----------
    kernel : str, default="cubic"
        One of "linear", "thin_plate_spline", "cubic", "quintic", "multiquadric",
        "inverse_multiquadric", "inverse_quadratic" and "gaussian". Exactly at a site,
        "linear" has no gradient and "thin_plate_spline" has no Hessian.
    degree : int, default=None
        The degree of the polynomial, 0 or more. By default it is 2 for "quintic", 1 for
        "cubic" and "thin_plate_spline" or with ``neighbors="auto"``, and 0 otherwise.
        It is lowered if the sites do not determine a polynomial of that degree.
    epsilon : float, default=None
        The inverse of the kernel's width, as a fraction of the sites' range. It is 1 by
        default for the first four kernels, and must be given for the others.
    smoothing : float, default=0
        Zero passes through the values. Larger numbers approach a least-squares fit of
        the polynomial. At each site it is divided by the sample weight.
    neighbors : int or "auto", default=None
        Use only this many nearest sites at each query, up to 1,000. By default all are
        used, which takes up to 10,000 sites. The result jumps where the nearest sites
        change.

        "auto" takes 30 or more. Where those would miss a linear field or amplify noise,
        as between survey lines, it takes sites that surround the query instead.

    See Also
    --------
    Kriging : Learns its kernel from the values, and gives error bars.
    Spline : For sites on a line or a full grid.
    Linear : Never overshoots.

    Examples
    --------
    >>> from sksym import ManifoldInterpolator
    >>> from sksym.shape_functions import RBF
    >>> sites = [[0, 0], [1, 0], [0, 1], [1, 1], [0.3, 0.6]]
    >>> model = ManifoldInterpolator(shape_functions=RBF("thin_plate_spline"))
    >>> model = model.fit(sites, [x + 2 * y for x, y in sites])
    >>> model.predict([[0.5, 0.25]]).round(6).tolist()
    [1.0]
    """

    def __init__(
        self,
        kernel: str = "cubic",
        *,
        degree: int | None = None,
        epsilon: float | None = None,
        smoothing: float = 0,
        neighbors: int | Literal["auto"] | None = None,
    ) -> None:
        self.kernel = kernel
        self.degree = degree
        self.epsilon = epsilon
        self.smoothing = smoothing
        self.neighbors = neighbors

    @property
    def _smooths(self) -> bool:
        return isinstance(self.smoothing, Real) and float(self.smoothing) > 0

    @property
    def _widens(self) -> bool:
        return is_named(self.neighbors, "auto")

    def _review(self, sites: Array) -> None:
        self._checked_kernel()
        if not self._widens:
            neighbors = self._checked_neighbors(sites)
            warn_if_undetermined(self, sites, neighbors, self._checked_degree())

    def _bind(self, sites: Array, weights: Array, record: BindingRecord) -> Basis:
        problem = Problem(
            sites=sites,
            kernel=self._checked_kernel(),
            smoothing=check_number("smoothing", self.smoothing, zero=True) / weights,
            degree=self._checked_degree(),
            neighbors=self._checked_neighbors(sites),
        )

        solver: type[Dense | LocalRBF] = Dense
        if problem.neighbors < len(sites):
            solver = SurroundingRBF if self._widens else LocalRBF
        if record.damped is not None:  # a stored model keeps its verdict
            return solver(problem, bool(record.damped))

        basis = solver(problem)
        record.damped = basis.damped
        if basis.damped:
            warn(
                f"The system of {self!r} is too ill-conditioned to trust, so it was "
                "smoothed slightly and may miss the data. Merge sites that nearly "
                "coincide, take the logarithm of an axis that spans many decades, or "
                "use more smoothing=, fewer neighbors=, a larger epsilon=, a rougher "
                "kernel or Linear()."
            )
        return basis

    def _checked_kernel(self) -> RadialFunction:
        name = check_option("kernel", self.kernel, PROFILES)
        if self.epsilon is not None:
            return RadialFunction(name, check_number("epsilon", self.epsilon))
        if name not in POLYHARMONIC:
            raise ValueError(
                f"The {name!r} kernel needs epsilon=, the inverse of its width as a "
                "fraction of the sites' range."
            )
        return RadialFunction(name, 1.0)

    def _checked_degree(self) -> int:
        if self.degree is not None:
            return check_integer("degree", self.degree, 0)

        least = PROFILES[self.kernel].degree
        return max(least, 1) if self._widens else least

    def _checked_neighbors(self, sites: Array) -> int:
        count = len(sites)
        if self._widens:
            enough = enough_neighbors(Span(sites).rank, self._checked_degree())
            return min(enough, count)

        neighbors = min(check_neighbors(self.neighbors) or count, count)
        if neighbors == count > _MOST_SITES:
            raise ValueError(
                f"A dense RBF system takes at most {_MOST_SITES:,} sites, not "
                f"{count:,}. Use RBF(neighbors=30), which solves local systems."
            )
        if _MOST_NEIGHBORS < neighbors < count:
            raise ValueError(
                f"RBF solves a system for each query, so neighbors= can be at most "
                f"{_MOST_NEIGHBORS:,}, not {neighbors:,}. Some tens are usually enough."
            )
        return neighbors
