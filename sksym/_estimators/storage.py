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
        return {
            field.name: to_plain(getattr(item, field.name)) for field in fields(item)
        }
    if isinstance(item, Geometry):
        return item.space
    return item


def from_plain(kind: Any, data: Any) -> Any:
    """Undo `to_plain`. Fields that were added since get their defaults."""
    if data is None:
        return None
    if kind is Geometry:
        return geometry_of(data)

    # The annotation may be a union, such as `Samples | None`.
    for option in (kind, *get_args(kind)):
        if isinstance(option, type) and is_dataclass(option):
            return _restore_fields(option, data)
    return data


def _restore_fields(record: type, data: dict[str, Any]) -> Any:
    kinds = _field_types(record)
    restored = {name: from_plain(kinds[name], value) for name, value in data.items()}
    return record(**restored)
