"""The spaces that an argument can name by a string."""

from sksym._errors import short_repr
from sksym.spaces._euclidean import Euclidean
from sksym.spaces._groups.quaternion import Quaternion
from sksym.spaces._groups.rigid import RigidMotion
from sksym.spaces._groups.rotation import Rotation
from sksym.spaces._space import Space
from sksym.spaces._sphere import Sphere
from sksym.spaces._subspaces.grassmann import Grassmann
from sksym.spaces._symmetric.fixed_signature import FixedSignature, Lorentzian
from sksym.spaces._symmetric.hermitian import Hermitian
from sksym.spaces._symmetric.spd import SPD

_NAMED: dict[str, type[Space]] = {
    "spd": SPD,
    "lorentzian": Lorentzian,
    "fixed_signature": FixedSignature,
    "grassmann": Grassmann,
    "rotation": Rotation,
    "quaternion": Quaternion,
    "rigid": RigidMotion,
    "sphere": Sphere,
    "hermitian": Hermitian,
    "euclidean": Euclidean,
}


def space_from(spec: object, also: str = "") -> Space:
    """Return the space that a name or an instance stands for.

    ``also`` lists, for the error message, further names that the caller accepts.
    """
    if isinstance(spec, Space):
        return spec
    if isinstance(spec, str) and spec in _NAMED:
        return _NAMED[spec]()

    names = ", ".join(map(repr, _NAMED))
    raise ValueError(
        f"space must be {also}{names}, or an instance of a class in sksym.spaces, not "
        f"{short_repr(spec)}."
    )
