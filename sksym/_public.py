"""Public names that are defined in private files, which are then free to move."""

import sys
from abc import ABCMeta
from typing import Any

_public_modules: dict[type, str] = {}


class Published(ABCMeta):
    """The type of public classes, which pickles must name by their public paths.

    `pickle` and `inspect` both go by ``__module__``, but `inspect` then looks for the
    source in that module's file. So it alone is told where the class is defined.
    """

    def __getattribute__(cls, name: str) -> Any:
        if name == "__module__" and cls in _public_modules:
            caller = sys._getframe().f_back
            if not caller or caller.f_globals.get("__name__") != "inspect":
                return _public_modules[cls]
        return type.__getattribute__(cls, name)


def publish(module: str) -> None:
    """Give a package's path to the classes and functions that it exports."""
    package = sys.modules[module]
    for item in (getattr(package, name) for name in package.__all__):
        if isinstance(item, Published):
            _public_modules[item] = module
        elif callable(item):
            item.__module__ = module
