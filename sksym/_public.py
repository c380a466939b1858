"""Pickles that name public paths, so that the private files are free to move.

A class's ``__module__`` is the file that defines it, as `inspect` and Sphinx expect.
`pickle` would write that, so an instance gives its class's public path instead.
"""

import sys
from abc import ABC
from typing import Any, SupportsIndex

_CLASSES: dict[str, type] = {}
_PATHS: dict[type, str] = {}


class Public(ABC):  # noqa: B024, since its subclasses have the abstract methods
    """The base of the exported classes. Users' subclasses are pickled as usual."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if path := _PATHS.get(type(self)):
            return _restore, (path,), self.__getstate__()
        return super().__reduce_ex__(protocol)


def _restore(path: str) -> object:
    """Return an empty instance of a public class, for `pickle` to fill."""
    if path not in _CLASSES:
        raise ValueError(f"{path} was stored by a newer sksym. Upgrade sksym.")
    return object.__new__(_CLASSES[path])


_restore.__module__ = "sksym"  # Stored models call it there, so it must never move.


def publish(module: str) -> None:
    """Record the public paths of what a package exports.

    A function is pickled by its ``__module__`` alone, so that is set, as in NumPy.
    `inspect` finds a function's source without it.
    """
    package = sys.modules[module]
    for name in package.__all__:
        item = getattr(package, name)
        if isinstance(item, type):
            path = f"{module}.{name}"
            _CLASSES[path] = item
            _PATHS[item] = path
        elif callable(item):
            item.__module__ = module
