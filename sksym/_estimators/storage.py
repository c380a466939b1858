"""Fitted state as the plain data that a pickle may hold, and back."""

from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, get_args, get_type_hints

from sksym.spaces._geometry import Geometry
from sksym.spaces._space import geometry_of

_field_types = cache(get_type_hints)


def to_plain(item: Any) -> Any:
    """Turn dataclasses into dictionaries, and geometries into their public spaces."""
    if is_dataclass(item):
        return {f.name: to_plain(getattr(item, f.name)) for f in fields(item)}
    return item.space if isinstance(item, Geometry) else item


def from_plain(kind: Any, data: Any) -> Any:
    """Undo `to_plain`. Fields that were added since get their defaults."""
    if data is None:
        return None
    if kind is Geometry:
        return geometry_of(data)
    for option in (kind, *get_args(kind)):
        if isinstance(option, type) and is_dataclass(option):
            kinds = _field_types(option)
            return option(**{k: from_plain(kinds[k], v) for k, v in data.items()})
    return data
