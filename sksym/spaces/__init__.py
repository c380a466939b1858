"""Symmetric spaces: where the data live."""

from sksym.spaces._euclidean import Euclidean
from sksym.spaces._fixed_signature import FixedSignature, Lorentzian
from sksym.spaces._general import SymmetricSpace
from sksym.spaces._grassmann import Grassmann
from sksym.spaces._matrix_group import MatrixGroup
from sksym.spaces._rotation import Rotation
from sksym.spaces._space import Space
from sksym.spaces._spd import SPD

__all__ = [
    "SPD",
    "Euclidean",
    "FixedSignature",
    "Grassmann",
    "Lorentzian",
    "MatrixGroup",
    "Rotation",
    "Space",
    "SymmetricSpace",
]

# Stored models name their classes by this path, so the private files are free to move.
for _name in __all__:
    globals()[_name].__module__ = __name__
