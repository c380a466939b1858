"""Sites and queries."""

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sksym._estimators.input.tables import check_features, samples
from sksym._typing import Array


def read_sites(estimator: BaseEstimator, X: ArrayLike, reset: bool) -> Array:
    """Return (m, d) sites or queries, in the type that they came in."""
    if not reset and hasattr(X, "columns"):  # wrong names explain any other fault
        check_features(estimator, X, X, reset)
    sites = samples(X, "X")
    if sites.ndim > 2:
        raise ValueError(
            f"X must hold sites, as (n_samples, n_features), but has shape "
            f"{sites.shape}. The matrices go in y; to use matrices as features, put a "
            "tangent transformer first."
        )
    if sites.ndim == 1:
        if not reset and estimator.n_features_in_ > 1:
            raise ValueError(
                f"X is 1-D, but the sites have {estimator.n_features_in_} coordinates. "
                "Reshape your data: one query is X.reshape(1, -1)."
            )
        sites = sites[:, None]
    check_features(estimator, X, sites, reset)
    return sites
