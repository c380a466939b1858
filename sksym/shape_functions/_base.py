"""What the estimators ask of shape functions."""

from abc import ABC, abstractmethod

from sksym._parameters import Parameters
from sksym._stencil import Stencil
from sksym._typing import Array


class Basis(ABC):
    """Shape functions bound to m distinct sites.

    A basis does not change once built, so threads can share it. It can be pickled
    to reach a worker, but is never part of a stored model.
    """

    width: int
    """The k of its stencils, or a bound on it. Chunks are sized from this."""

    @abstractmethod
    def stencil(self, queries: Array, order: int = 0) -> Stencil:
        """Evaluate at finite (q, d) queries, with derivatives up to ``order``."""

    @abstractmethod
    def leave_one_out(self, rows: Array) -> Stencil:
        """Return weights that predict the sites ``rows``, each from the others."""

    def coefficients(self, table: Array) -> Array:
        """Turn (m, e) values at the sites into the table that `features` combines."""
        return table

    def features(self, queries: Array, order: int = 0) -> Stencil:
        """Like `stencil`, but against `coefficients`, where that is cheaper.

        The weights need not sum to one.
        """
        return self.stencil(queries, order)


class ShapeFunctions(Parameters, ABC):
    """A choice of shape functions, not yet bound to sites."""

    @property
    def _smooths(self) -> bool:
        """Whether this is regression, which expects repeated sites."""
        return False

    @abstractmethod
    def _bind(self, sites: Array, weights: Array, memo: dict[str, Array]) -> Basis:
        """Check the parameters and build the basis.

        ``sites`` is (m, d), finite, float64, with distinct rows, and ``weights``
        holds their positive sample weights. ``memo`` starts empty, is stored with
        the model and comes back on loading: it keeps any choice, such as a
        triangulation, that another SciPy might make differently.
        """
