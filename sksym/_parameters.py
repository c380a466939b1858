"""Value objects that scikit-learn can clone and tune, and the stored format."""

import inspect
from copy import deepcopy
from functools import cache
from typing import Any, Self, TypeVar

import numpy as np

from sksym._public import Public

FORMAT = 4

# A repr lists a few sizes or spaces, but not the entries of an array.
_MOST_ITEMS = 8
# Even a few items are not listed if they would fill more than two lines.
_MOST_CHARACTERS = 160


def add_format(state: dict[str, Any]) -> dict[str, Any]:
    """Mark state that is about to be pickled with the format number."""
    return {**state, "_format": FORMAT}


def remove_format(state: dict[str, Any], owner: object) -> dict[str, Any]:
    """Take the mark off unpickled state, refusing a format that is too new."""
    state = dict(state)
    found = state.pop("_format")
    if found > FORMAT:
        raise ValueError(
            f"This {type(owner).__name__} was stored in format {found} by a newer "
            f"sksym; this release reads formats up to {FORMAT}. Upgrade sksym."
        )
    return state


class Parameters(Public):
    """An object that is wholly described by its constructor's arguments."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments, as scikit-learn's estimators do.

        Parameters
        ----------
        deep : bool, default=True
            Ignored. It is there for scikit-learn.

        Returns
        -------
        params : dict
            The arguments, by name.
        """
        return {name: getattr(self, name) for name in _defaults(type(self))}

    def set_params(self, **params: Any) -> Self:
        """Change the constructor's arguments, as scikit-learn's searches do.

        Parameters
        ----------
        **params : dict
            The new arguments, by name.

        Returns
        -------
        self : object
            This object, changed in place.
        """
        current = self.get_params()
        if unknown := sorted(params.keys() - current.keys()):
            raise ValueError(
                f"{type(self).__name__} has no parameter {unknown[0]!r}; "
                f"it has {sorted(current)}."
            )

        # Whatever was cached belongs to the old arguments.
        self.__dict__.clear()
        type(self).__init__(self, **current | params)
        return self

    def _with(self, **params: Any) -> Self:
        """Return a copy with some arguments changed."""
        return type(self)(**self.get_params() | params)

    def __getstate__(self) -> dict[str, Any]:
        return add_format(self.get_params())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Through the constructor, so that arguments added later get their defaults.
        type(self).__init__(self, **remove_format(state, self))

    def __repr__(self) -> str:
        defaults = _defaults(type(self))
        shown = []
        for name, value in self.get_params().items():
            text = _short_repr(value)
            if text != _short_repr(defaults[name]):
                shown.append(f"{name}={text}")
        return f"{type(self).__name__}({', '.join(shown)})"


_Kind = TypeVar("_Kind", bound=Parameters)


def detached_copy(item: _Kind) -> _Kind:
    """Return a copy that later edits of the user's arrays cannot reach."""
    arguments = {
        name: value if callable(value) else deepcopy(value)
        for name, value in item.get_params().items()
    }
    return type(item)(**arguments)


@cache
def _defaults(kind: type) -> dict[str, Any]:
    parameters = inspect.signature(kind).parameters
    return {name: parameter.default for name, parameter in parameters.items()}


def _short_repr(value: object) -> str:
    """Like `repr`, but brief for arrays, long lists and functions."""
    if not isinstance(value, Parameters) and (shape := getattr(value, "shape", None)):
        return f"<{'x'.join(map(str, shape))} array>"
    if isinstance(value, list | tuple):
        is_long = len(value) > _MOST_ITEMS or len(repr(value)) > _MOST_CHARACTERS
        if is_long:
            return f"<{type(value).__name__} of {len(value)}>"
    if isinstance(value, np.generic):
        return repr(value.item())
    return getattr(value, "__name__", None) or repr(value)
