"""From the ``metric`` and ``rank`` arguments to a distance."""

from sksym._options import check_integer, check_option
from sksym.spaces._distances import gram
from sksym.spaces._distances.base import ChordalDistance, Distance, FactoredDistance
from sksym.spaces._geometry import Geometry
from sksym.spaces._interfaces import Chordal
from sksym.spaces._sphere import SphereGeometry
from sksym.spaces._subspaces.grassmann import Grassmann, GrassmannGeometry
from sksym.spaces._symmetric.hermitian import Hermitian
from sksym.spaces._symmetric.spd import SPD, SPDGeometry

# Smaller matrices are factored again for each pair, across lanes and at little cost.
_LEAST_FACTORED = 33


def distance_for(
    geometry: Geometry, metric: str = "geodesic", rank: int | None = None
) -> Distance:
    """Check the arguments, and return the quickest route to that distance."""
    check_option("metric", metric, ("geodesic", "log_euclidean", "chordal"))
    if rank is not None:
        _check_rank(geometry, metric, rank)

    if metric == "geodesic":
        return _geodesic_distance(geometry, rank)
    if metric == "chordal":
        return _chordal_distance(geometry, rank)
    return _log_euclidean_distance(geometry)


def _geodesic_distance(geometry: Geometry, rank: int | None) -> Distance:
    if isinstance(geometry, SPDGeometry) and geometry.shape[0] >= _LEAST_FACTORED:
        return FactoredDistance(geometry)
    if isinstance(geometry, GrassmannGeometry):
        return gram.GrassmannDistance(geometry, rank)
    if isinstance(geometry, SphereGeometry):
        return gram.GreatCircleDistance(geometry)
    return Distance(geometry)


def _chordal_distance(geometry: Geometry, rank: int | None) -> Distance:
    if isinstance(geometry, GrassmannGeometry):
        return gram.ProjectionDistance(geometry, rank)
    if isinstance(geometry, SphereGeometry):
        return gram.SphereChordalDistance(geometry)
    if all(isinstance(leaf, Chordal) for leaf in geometry.leaves):
        return ChordalDistance(geometry)
    raise ValueError(
        "metric='chordal' is for subspaces, rotations, quaternions, poses and "
        f"Sphere(), not for {geometry.space!r}. Use metric='geodesic'."
    )


def _log_euclidean_distance(geometry: Geometry) -> Distance:
    if all(isinstance(leaf.space, SPD | Hermitian) for leaf in geometry.leaves):
        return gram.LogEuclideanDistance(geometry)
    raise ValueError(
        "metric='log_euclidean' is for positive-definite matrices, not for "
        f"{geometry.space!r}. Use metric='geodesic'."
    )


def _check_rank(geometry: Geometry, metric: str, rank: int) -> None:
    check_integer("rank", rank, 1)
    if not isinstance(geometry.space, Grassmann):
        raise ValueError(
            f"rank is for subspaces, not for {geometry.space!r}. Leave it as None."
        )

    n, p = geometry.shape
    if rank != p and metric != "chordal":
        raise ValueError(
            f"rank={rank} differs from the samples' own {p}, which only a chordal mean "
            "allows. Pass metric='chordal'."
        )
    if rank != p and rank >= n:
        raise ValueError(
            f"rank={rank} must be below the length {n} of the vectors, or every mean "
            "would hold every sample. Lower it."
        )
