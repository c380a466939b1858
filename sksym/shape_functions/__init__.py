"""Scalar shape functions: the weight that each site gets at a query."""

from sksym._public import publish as _publish
from sksym.shape_functions._elements.grid import Grid
from sksym.shape_functions._elements.linear import Linear
from sksym.shape_functions._elements.mesh import Mesh
from sksym.shape_functions._kriging.kriging import Kriging
from sksym.shape_functions._radial.inverse_distance import InverseDistance
from sksym.shape_functions._radial.local_linear import LocalLinear
from sksym.shape_functions._radial.rbf import RBF
from sksym.shape_functions._splines.spline import Spline

__all__ = [
    "RBF",
    "Grid",
    "InverseDistance",
    "Kriging",
    "Linear",
    "LocalLinear",
    "Mesh",
    "Spline",
]

_publish(__name__)
