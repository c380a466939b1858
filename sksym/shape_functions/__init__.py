"""Scalar shape functions: the weight that each site gets at a query."""

from sksym.shape_functions._grid import Grid
from sksym.shape_functions._inverse_distance import InverseDistance
from sksym.shape_functions._linear import Linear
from sksym.shape_functions._local_linear import LocalLinear
from sksym.shape_functions._mesh import Mesh
from sksym.shape_functions._rbf import RBF

__all__ = ["RBF", "Grid", "InverseDistance", "Linear", "LocalLinear", "Mesh"]

# Stored models name their classes by this path, so the private files are free to move.
for _name in __all__:
    globals()[_name].__module__ = __name__
