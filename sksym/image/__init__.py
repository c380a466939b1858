"""Smooth, zoom and move whole images of tensors, as `scipy.ndimage` does scalars.

Filtering a diffusion tensor image entry by entry makes its tensors swell. These
functions filter the logarithms instead, so tensors stay positive definite and do not
swell. Images of rotations or unit vectors work too.

- `gaussian_filter` smooths.
- `zoom` changes the resolution, and `map_coordinates` samples at any positions.
- `resample` applies a registration, and turns the tensors with it.
- `from_components` and `to_components` convert from and to the six numbers a voxel that
  files hold.

In shapes, ``*grid_shape`` stands for the two or three axes of the image, and
``*point_shape`` for the shape of one voxel's value, such as (3, 3). A NIfTI volume of
shape (X, Y, Z, 1, 6) keeps its axis of length 1 throughout. Filtered and resampled
images are in double precision.
"""

from sksym._public import publish as _publish
from sksym.image._components import from_components, to_components
from sksym.image._filters import gaussian_filter, map_coordinates, zoom
from sksym.image._reorientation import resample

__all__ = [
    "from_components",
    "gaussian_filter",
    "map_coordinates",
    "resample",
    "to_components",
    "zoom",
]

_publish(__name__)
