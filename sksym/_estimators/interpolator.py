"""The closed-form regressor."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sksym._errors import renumbered
from sksym._estimators import reference
from sksym._estimators.inputs import normalized
from sksym._estimators.lifting import lifted
from sksym._estimators.regressor import Regressor
from sksym._estimators.training import first_rows
from sksym._parallel import Workers
from sksym._schemes.closed_form import ClosedForm
from sksym._schemes.leave_one_out import at_fixed_reference, at_mean_of_others
from sksym._schemes.scheme import Scheme
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.spaces._space import Space

# Among more values than this, one hardly moves the mean, and m means cost m² logs.
_MOST_REFERENCES = 500


class ManifoldInterpolator(Regressor):
    """Interpolation in the Lie triple system: F(Σ φᵢ(x) F⁻¹(uᵢ)).

    These are the paper's Algorithms 1 and 3. Each prediction costs one exponential.

    Parameters
    ----------
    space : str or Space, default="auto"
        "spd", "lorentzian", "fixed_signature", "grassmann", "rotation", "euclidean"
        or an object from `sksym.spaces`. "auto" reads it from the values.
    shape_functions : str, object or callable, default="auto"
        "rbf", "linear", "idw", "grid", an object from `sksym.shape_functions`, or a
        function ``(sites, queries) -> weights``. "auto" is "rbf", or something that
        scales if the sites are many or form a grid.
    reference : str, int or array-like, default="auto"
        Where F is centred: "origin", "karcher", an index into the training values,
        or a point. "auto" is the origin for symmetric matrices, unless the values
        are out of its range, and the Karcher mean for subspaces and groups.
    n_jobs : int, optional
        The number of joblib workers.
    verbose : int, default=0
        One shows a progress bar.

    Attributes
    ----------
    space_ : Space
        The space, with its sizes.
    shape_functions_ : object
        The shape functions in use.
    reference_ : ndarray
        The reference point.
    n_features_in_ : int
        The dimension d of the sites.
    feature_names_in_ : ndarray of str
        The sites' column names, if they had any.
    """

    _local_weights = False

    def __init__(
        self,
        space: str | Space = "auto",
        *,
        shape_functions: Any = "auto",
        reference: Any = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.space = space
        self.shape_functions = shape_functions
        self.reference = reference
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit values ``y``, as (m, n, n) or (m, n, p), at (m, d) sites ``X``.

        A zero in ``sample_weight`` drops a row. Other weights count at repeated
        sites, in a Karcher reference, and with shape functions that smooth.
        """
        with self._fitting():
            self._fit(X, y, sample_weight)
        return self

    def _extra_point(self, space: Space, values: Array) -> Array | None:
        return reference.fixed_point(self.reference, space, values)

    def _first_scheme(
        self, basis: Basis, extra: Array | None, workers: Workers
    ) -> Scheme:
        space, (_, values, weights) = self._state["space"], self._distinct
        data = space, values, weights, workers
        automatic = reference.is_named(self.reference, "auto")
        rows = first_rows(self._state["labels"])
        with renumbered(rows):
            found, tangents, past = reference.in_range(
                reference.at(extra, *data), automatic, *data
            )
        self._state |= {"frame": found.frame, "at_mean": found.mean is not None}
        self.reference_ = lifted(self._state["basis"], found.point, workers)
        marks = np.zeros(len(self._state["labels"]), bool)
        marks[rows] = past
        reference.report(found, self.space_, marks)
        return ClosedForm(space, basis, found.frame, tangents)

    def _scheme(self, basis: Basis, values: Array, workers: Workers) -> Scheme:
        space, frame = self._state["space"], self._state["frame"]
        tangents, _ = reference.all_logs(space, frame, values, workers)
        return ClosedForm(space, basis, frame, tangents)

    def _from_others(self, workers: Workers) -> tuple[Callable[[Array], Any], float]:
        space, frame = self._state["space"], self._state["frame"]
        basis, (_, values, weights) = self._built.basis, self._distinct
        if self._state["at_mean"] and len(values) <= _MOST_REFERENCES:
            data, shares = space._prepare(values), normalized(weights)
            task = partial(at_mean_of_others, space, basis, data, shares)
            return task, 10 * len(values) * space._bytes
        tangents, _ = reference.all_logs(space, frame, values, workers)
        task = partial(at_fixed_reference, space, basis, frame, tangents)
        return task, self._built.row_bytes(1, 0)
