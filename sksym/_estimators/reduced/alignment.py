"""Common coordinates for local reduced models, by Procrustes alignment of their bases.

This is the congruence transformation of Amsallem and Farhat, with the chordal mean of
the spans as the reference.
"""

import numpy as np
from numpy.typing import ArrayLike

from sksym._errors import format_rows, warn
from sksym._estimators.input.points import read_points
from sksym._estimators.input.tables import samples
from sksym._estimators.reduced import procrustes
from sksym._estimators.reduced.incremental_pod import IncrementalPOD
from sksym._linalg.basic import adjoint, polar_factor
from sksym._linalg.inner_product import read_inner_product
from sksym._parallel import Workers
from sksym._typing import Array, Matrix
from sksym.shape_functions._sites.span import tie_breaker
from sksym.spaces import Grassmann

# A cosine below this is a right angle, but for rounding.
_RIGHT_ANGLE_COSINE = 1e-8
# Directions within 60° of each other are taken for the same mode.
_SAME_MODE_COSINE = 0.5
# Sums of squared cosines that differ by less than this are equal, but for rounding.
_LIKENESS_ROUNDING = 1e-8


def align_bases(
    bases: ArrayLike, *, inner_product: Matrix | None = None
) -> tuple[Array, Array]:
    """Put local reduced models in common coordinates, so that they can be interpolated.

    The modes of each local model come in any order, sign and scale, so the entries of
    their reduced matrices do not correspond. This function finds a change of
    coordinates for each that makes them do so [1]_. The reduced matrix K of model i
    then becomes ``transforms[i].conj().T @ K @ transforms[i]``.

    Parameters
    ----------
    bases : array-like of shape (n_samples, n, p)
        Real or complex bases of full rank, which need not be orthonormal. If there is
        just one parameter, pass them in its order. That tells which are neighbours when
        the two ends of the range happen to be alike.
    inner_product : array-like or sparse matrix of shape (n, n), default=None
        One inner product for all the models, such as a nominal mass matrix, or its
        diagonal, of shape (n,).

    Returns
    -------
    aligned : ndarray of shape (n_samples, n, p)
        Orthonormal bases of the same subspaces, equal to ``bases @ transforms``.
    transforms : ndarray of shape (n_samples, p, p)
        The change of coordinates for each model.

    See Also
    --------
    ManifoldInterpolator : Interpolates the transformed matrices, with ``space="spd"``
        for stiffness and mass.
    PODInterpolator : Predicts a basis instead, if you can project at a new parameter.

    Notes
    -----
    This is a Procrustes alignment. Each basis becomes the orthonormal basis of its own
    span that is nearest to one basis of the chordal mean of all the spans. So
    ``aligned`` depends only on the spans. Where that would point nearby bases opposite
    ways, each is aligned to a neighbour instead, and a warning says if that fails too.

    References
    ----------
    .. [1] D. Amsallem and C. Farhat, "An Online Method for Interpolating Linear
       Parametric Reduced-Order Models", SIAM Journal on Scientific Computing 33(5),
       2169–2198, 2011. <https://doi.org/10.1137/100813051>

    Examples
    --------
    Two bases of one plane become the same basis.

    >>> import numpy as np
    >>> from sksym import align_bases
    >>> plane = np.eye(3, 2)
    >>> aligned, transforms = align_bases([plane, plane @ [[0, -2], [3, 1]]])
    >>> np.allclose(aligned[0], aligned[1])
    True
    """
    given = samples(bases, "bases")
    if given.ndim != 3:
        raise ValueError(
            f"bases has shape {given.shape}, but must be (m, n, p): m bases, each with "
            "a vector in each of its p columns. One basis is passed as [basis]."
        )

    with Workers() as workers:
        space = Grassmann(inner_product=inner_product)
        _, frames = read_points(space, given, "bases", workers)
    _, length, width = frames.shape
    mass = read_inner_product(inner_product, length)

    # The first columns of the joint POD span the chordal mean.
    pod = IncrementalPOD(mass)
    for frame in frames:
        pod.add(frame)
    basis, coordinates = pod.finish()

    least_cosines = np.linalg.svd(coordinates[:, :width], compute_uv=False)[:, -1]
    _warn_of_right_angles(least_cosines)

    # Those columns turn with rounding where the spans nearly agree, so fix a basis.
    reference = adjoint(basis) @ (tie_breaker(length, width) - 1)
    mean = procrustes.align_to(np.eye(len(reference), width), reference)

    aligned_coordinates = procrustes.align_to(coordinates, mean)
    if least_cosines.min() < _SAME_MODE_COSINE:  # or else no basis is near a seam
        aligned_coordinates = _avoid_seams(aligned_coordinates, reference)

    rotations = adjoint(coordinates) @ aligned_coordinates
    aligned = frames @ rotations
    transforms = np.linalg.inv(mass.gram(aligned, given))
    return aligned, transforms


def _warn_of_right_angles(least_cosines: Array) -> None:
    rows = np.flatnonzero(least_cosines < _RIGHT_ANGLE_COSINE)
    if len(rows):
        warn(
            f"Bases {format_rows(rows)} have a direction at 90° from the mean of all, "
            "so it was aligned arbitrarily. Keep more modes, or narrow the "
            "parameters' range."
        )


def _avoid_seams(bases: Array, reference: Array) -> Array:
    """Realign orthonormal bases through neighbours, if any point opposite ways."""
    pairs = _neighbouring_spans(bases)
    opposed = _opposed_pairs(bases, pairs)
    if not len(opposed):
        return bases

    aligned = procrustes.align_to_neighbours(bases, pairs)
    still_opposed = _opposed_pairs(aligned, pairs)
    if not len(still_opposed):
        # One rotation of them all is still free, and the reference fixes it.
        overlap = adjoint(aligned.sum(axis=0)) @ reference
        return aligned @ polar_factor(overlap)

    first, second = opposed[0]
    warn(
        f"Bases {first} and {second} have nearby spans, but a direction "
        "in them was aligned opposite ways, and aligning through neighbours only moves "
        "that seam. Do not interpolate between them. Pass the bases in the order of "
        "their parameter, if there is just one, or align a narrower range at a time."
    )
    return bases


def _neighbouring_spans(bases: Array) -> Array:
    """Return the (e, 2) pairs of spans to both of which no third one is nearer.

    This is Toussaint's relative neighbourhood graph, in the chordal distance. If it
    joins each row to the next, the rows follow a parameter, and other pairs are chance.
    """
    # The likeness of two spans is the sum of the squared cosines of their angles.
    overlaps = (np.abs(adjoint(basis) @ bases) for basis in bases)
    likeness = np.array([np.square(row).sum(axis=(1, 2)) for row in overlaps])
    via_third = np.array([np.minimum(row, likeness).max(axis=1) for row in likeness])
    joined = np.triu(via_third <= likeness + _LIKENESS_ROUNDING, 1)

    if joined.diagonal(1).all():
        return np.argwhere(np.eye(len(bases), k=1))
    return np.argwhere(joined)


def _opposed_pairs(bases: Array, pairs: Array) -> Array:
    """Return the pairs in which some mix of the columns is nearly reversed."""
    overlaps = adjoint(bases[pairs[:, 0]]) @ bases[pairs[:, 1]]
    least_cosines = np.linalg.eigvalsh(overlaps + adjoint(overlaps))[:, 0] / 2
    return pairs[least_cosines < -_SAME_MODE_COSINE]
