"""What every estimator does about failed fits, sites and pickling."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ClassVar, Self

import numpy as np
import sklearn
from numpy.typing import ArrayLike
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sksym._estimators.input.sites import Offsets, read_queries, read_sites
from sksym._estimators.migration import fitted_names, migrate
from sksym._estimators.storage import from_plain, to_plain
from sksym._parameters import add_format, remove_format
from sksym._public import Public
from sksym._typing import Array

# In scikit-learn 1.6 and 1.7, set_output drops the index of a Series, and so would put
# its features beside the wrong rows.
_SERIES_KEEP_INDEX = not sklearn.__version__.startswith(("1.6.", "1.7."))


class Estimator(BaseEstimator, Public):
    """Keeps what `fit` learns in public attributes, and in the dataclass ``_state``.

    These are stored, so they hold only arrays, builtins, geometries and public sksym
    classes. Anything else goes in ``_built``, which `_rebuild` sets again on loading.
    """

    _State: ClassVar[type | None] = None
    _axes_: Offsets | None = None  # from which times and large integers are counted
    _fitted_names: tuple[str, ...] = ()  # of the attributes that the last fit set

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Leave the estimator unfitted unless the whole fit succeeds.

        Attributes that a subclass sets before or after the fit are left alone.
        """
        self._forget(self._fitted_names)
        before = set(vars(self))
        try:
            yield
        except BaseException:
            self._forget(fitted_names(vars(self).keys() - before))
            raise
        self._fitted_names = fitted_names(vars(self).keys() - before)

    def _forget(self, names: tuple[str, ...]) -> None:
        for name in (*names, "_fitted_names", "_state", "_built"):
            self.__dict__.pop(name, None)

    def _read_sites(self, X: ArrayLike, *, reset: bool) -> Array:
        """Return (m, d) sites: those of a fit if ``reset``, and otherwise queries."""
        if not reset:
            return read_queries(self, X, self._axes_)
        sites, offsets = read_sites(self, X)
        if offsets is not None:
            self._axes_ = offsets
        return sites

    def _rebuild(self) -> None:
        """Set ``_built``, if there is any, from ``_state``."""

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in self.__dict__

    def __getstate__(self) -> dict[str, Any]:
        stored = dict(vars(self))
        stored.pop("_built", None)
        if "_state" in stored:
            stored["_state"] = to_plain(stored["_state"])
        if stored.pop("_metadata_request", None):  # which is of a private class
            stored["_requests"] = self._metadata_wanted()
        return add_format(stored)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        version = stored["_format"]
        stored = migrate(type(self), remove_format(stored, self), version)
        requests = stored.pop("_requests", {})
        if "_state" in stored:
            stored["_state"] = from_plain(self._State, stored["_state"])
        self.__dict__.update(stored)

        for setter, wanted in requests.items():
            with config_context(enable_metadata_routing=True):
                getattr(self, setter)(**wanted)
        if self.__sklearn_is_fitted__():
            self._rebuild()

    def _metadata_wanted(self) -> dict[str, dict[str, bool | str | None]]:
        """Return the calls, such as `set_fit_request`, that set today's routing."""
        routing = self.get_metadata_routing()
        calls = {}
        for name in dir(type(self)):
            if name.startswith("set_") and name.endswith("_request"):
                method = name.removeprefix("set_").removesuffix("_request")
                calls[name] = dict(getattr(routing, method).requests)
        return calls


class TakesPoints(Estimator):
    """An estimator whose ``X`` is a stack of matrices."""

    n_features_in_: int
    _state: Any  # which each subclass narrows

    def _input_names(self, given: ArrayLike | None) -> Array:
        """Return the input's names, by scikit-learn's rules."""
        self._check_fitted()
        # A Series of matrices has one name, which is not that of a matrix's row.
        one_column = given is not None and np.size(given) == 1
        flat = getattr(self._state, "flat", False)
        if one_column and not flat and _SERIES_KEEP_INDEX:
            given = None
        return OneToOneFeatureMixin.get_feature_names_out(self, given)

    def _numbered_names(self, count: int) -> Array:
        prefix = type(self).__name__.lower()
        return np.array([f"{prefix}{i}" for i in range(count)], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


class ReturnsPoints(TransformerMixin, TakesPoints, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A transformer whose result is a stack of matrices, which no table can hold.

    So it returns arrays, unless pandas is asked for and the input has an index to keep.
    """

    _container: str | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        options["auto_wrap_output_keys"] = None
        super().__init_subclass__(**options)
        for name in vars(cls).keys() & {"transform", "fit_transform"}:
            setattr(cls, name, _keeping_index(getattr(cls, name)))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the input's names unchanged, for a pipeline's later steps.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the input's columns.

        Returns
        -------
        names : ndarray of shape (n_features_in_,)
            The input's names, or else "x0", "x1" and so on. For a stack of matrices
            they name the rows of each matrix.
        """
        return self._input_names(input_features)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose whether the index of a pandas input is passed on to later steps.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, default=None
            With "pandas", a pandas input gives a Series of matrices, or a data frame if
            its rows were flattened matrices. In every other case the result is an
            array, since no table holds matrices. None changes nothing.

        Returns
        -------
        self : object
            The transformer.
        """
        if transform is not None:
            self._container = transform
        return self

    def __sklearn_clone__(self) -> Self:
        return super().__sklearn_clone__().set_output(transform=self._container)


def _keeping_index(transform: Callable[..., Array]) -> Callable[..., Any]:
    """Wrap a method so that it passes on the index of a pandas input, if asked to."""

    @wraps(transform)
    def with_index(self: ReturnsPoints, X: Any, *args: Any, **kwargs: Any) -> Any:
        points = transform(self, X, *args, **kwargs)
        loses_index = hasattr(X, "iloc") and not hasattr(points, "iloc")
        if not loses_index:
            return points
        container = self._container or get_config()["transform_output"]
        if container != "pandas":
            return points

        pandas = sys.modules["pandas"]
        if points.shape == X.shape and points.ndim == 2:
            return pandas.DataFrame(points, X.index, X.columns)
        return pandas.Series(list(points), X.index)

    return with_index
