"""From the attributes that an earlier release stored to those of today."""

import inspect
from collections.abc import Iterable
from typing import Any

from sksym._typing import Array


def migrate(owner: type, stored: dict[str, Any], version: int) -> dict[str, Any]:
    """Return unpickled attributes in the current format, still as plain data."""
    stored = _default_arguments(owner) | stored  # for arguments that were added since
    if "_state" not in stored:
        return stored

    if version < 2:
        stored["_state"] = _from_format_1(stored, dict(stored["_state"]))
    if version < 4 and "memo" in (stored["_state"] or ()):
        memo = stored["_state"]["memo"] | {"median_spacing": True}
        stored["_state"] = stored["_state"] | {"memo": memo}
    stored.setdefault("_fitted_names", fitted_names(stored))
    return stored


def fitted_names(names: Iterable[str]) -> tuple[str, ...]:
    """Return the names that scikit-learn's convention marks as set by `fit`."""
    return tuple(sorted(name for name in names if name.endswith("_")))


def _default_arguments(owner: type) -> dict[str, Any]:
    return {
        name: argument.default
        for name, argument in inspect.signature(owner).parameters.items()
        if argument.default is not argument.empty
    }


def _from_format_1(
    attributes: dict[str, Any], state: dict[str, Any]
) -> dict[str, Any] | None:
    """Return the state of today. Its keys tell which kind of estimator it is."""
    if "given" in state:  # a regressor with sites
        return _interpolant(attributes["shape_functions_"], state)
    if "flat" in state:  # an estimator that takes points as X
        return {"geometry": attributes["space_"], **state}
    if "inner_product" in attributes:  # `PrincipalSubspace`
        return {"inner_product": attributes["inner_product"]}
    return None


def _interpolant(choice: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Move the training data, which format 1 kept among the rest, into one field."""
    if "stopping" in state:
        state["tol"], state["max_iter"] = state.pop("stopping")

    basis = state.pop("basis")
    training = {
        "geometry": state.pop("space"),
        "span": None if basis is None else {"columns": basis},
        "given": _samples(state.pop("given")),
        "labels": state.pop("labels"),
        "merged": _samples(state.pop("distinct")),
    }
    return {"training": training, "choice": choice, **state}


def _samples(arrays: tuple[Array, Array, Array] | None) -> dict[str, Array] | None:
    if arrays is None:
        return None
    sites, values, weights = arrays
    return {"sites": sites, "values": values, "weights": weights}
