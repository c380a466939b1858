"""What every estimator does about failed fits and pickling."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sksym._parameters import stamp, unstamp
from sksym._typing import Array


class Estimator(BaseEstimator):
    """Keeps what `fit` learns in public attributes and in ``_state``.

    These are stored, so they hold only arrays, builtins and public sksym classes.
    Anything else goes in ``_built``, which `_build` makes again on loading.
    """

    _state: dict[str, Any]
    _built: Any

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Leave the estimator unfitted unless the whole fit succeeds."""
        self._forget()
        try:
            yield
        except BaseException:
            self._forget()
            raise

    def _forget(self) -> None:
        for name in list(vars(self)):
            if name.endswith("_") or name in ("_state", "_built"):
                del self.__dict__[name]

    def _build(self) -> Any:
        return None

    def _check_fitted(self) -> None:
        check_is_fitted(self)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_state")

    def __getstate__(self) -> dict[str, Any]:
        return stamp({k: v for k, v in vars(self).items() if k != "_built"})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(unstamp(state, self))
        if self.__sklearn_is_fitted__():
            self._built = self._build()


class TakesPoints(Estimator):
    """An estimator whose ``X`` is a stack of matrices."""

    n_features_in_: int

    def _input_names(self, given: Any) -> Array:
        """Return the input's names, by scikit-learn's rules."""
        return OneToOneFeatureMixin.get_feature_names_out(self, given)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


class ReturnsPoints(TransformerMixin, TakesPoints, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A transformer whose result is a stack of matrices."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__(auto_wrap_output_keys=None)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return names for the rows of each matrix, for a pipeline's later steps."""
        return self._input_names(input_features)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Keep returning arrays, so that a pipeline's last steps can return frames."""
        return self
