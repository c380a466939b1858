"""Sites that are given as pyMOR's ``Mu`` objects. pyMOR is never imported."""

from typing import Any

import numpy as np

from sksym._errors import require


def from_pymor(X: Any) -> Any:
    """Return a row of numbers for each ``Mu`` in ``X``, and anything else as it is.

    The columns are in the order of their names, as pyMOR parses a plain row.
    """
    if _is_mu(X):
        return X.to_numpy()[None]
    if not (isinstance(X, list | tuple) and X and all(map(_is_mu, X))):
        return X

    require(
        np.array([mu.keys() == X[0].keys() for mu in X]),
        "of X is a Mu with other parameters than the first. Give all the same ones.",
    )
    return [mu.to_numpy() for mu in X]


def _is_mu(item: object) -> bool:
    return hasattr(type(item), "parameters") and hasattr(item, "to_numpy")
