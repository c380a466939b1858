"""Smooth, zoom and sample whole images of tensors, as `scipy.ndimage` does scalars."""

from sksym._public import publish as _publish
from sksym.image._components import from_components, to_components
from sksym.image._filters import gaussian_filter, map_coordinates, zoom

__all__ = [
    "from_components",
    "gaussian_filter",
    "map_coordinates",
    "to_components",
    "zoom",
]

_publish(__name__)
