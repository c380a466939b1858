"""Reading the origin J from symmetric matrices."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from sksym._arrays import rounding_of, spaced_rows
from sksym._linalg.basic import EPSILON, is_finite, symmetric_part
from sksym._linalg.inertia import equilibrate, inspect
from sksym._linalg.logarithm import logm
from sksym._linalg.spectral import eigh
from sksym._typing import Array
from sksym.spaces._arguments import input_tolerances
from sksym.spaces._misreadings import are_nearly_semidefinite

# The matrices whose signatures are counted: enough to outvote a few faulty ones.
_MOST_COUNTED = 24
# The matrices that must be in an origin's range. Each costs a logarithm.
_MOST_TESTED = 64
# The origins that are tried, since their number grows as a binomial coefficient.
_MOST_ORIGINS = 20
# After equilibration, an eigenvalue below this has no sign even in float64.
_SIGNLESS = 1e-14
# The head start of the first axes, by which time comes first in a near tie.
_TIME_FIRST = 0.2


def sign_margin(points: Array) -> float:
    """Return the equilibrated eigenvalue below which these matrices are singular."""
    margin, _ = input_tolerances(points.shape[-1] * EPSILON, rounding_of(points))
    return max(margin, _SIGNLESS)


def intended_negatives(points: Array, negatives: Array) -> int:
    """Return the number of negative eigenvalues that the matrices are meant to have.

    ``negatives`` is each one's own number, from `inspect`. The commonest wins, except
    among covariances of deficient rank, whose zero eigenvalues get their signs from
    rounding. Those are meant to have none.
    """
    regular = negatives[negatives >= 0]
    commonest = int(np.bincount(regular, minlength=1).argmax())
    if commonest and (negatives != commonest).any():
        nonzero = points[points.any(axis=(1, 2))]
        if are_nearly_semidefinite(nonzero):
            return 0
    return commonest


def commonest_negatives(points: Array) -> int:
    """Return the `intended_negatives` of a few matrices from all over a stack."""
    some = _some(points, _MOST_COUNTED)
    found = inspect(some, sign_margin(points), definite=True)
    return intended_negatives(some, found.negatives)


def matching_signs(points: Array, negatives: int) -> tuple[int, ...]:
    """Return the J of this signature that is nearest to the data and has them in range.

    If no J has them all in range, it is the nearest.
    """
    some = _some(points, _MOST_TESTED)
    candidates = _likeliest_signs(some, negatives)

    nearest = next(candidates)
    is_reached = _is_in_range(some, nearest)
    if is_reached.all():
        return tuple(nearest.tolist())

    # A matrix that one origin misses rules out most others, for a single logarithm.
    missed = some[~is_reached][:1]
    for signs in islice(candidates, _MOST_ORIGINS - 1):
        if _is_in_range(missed, signs).all() and _is_in_range(some, signs).all():
            return tuple(signs.tolist())
    return tuple(nearest.tolist())


def _likeliest_signs(points: Array, negatives: int) -> Iterator[Array]:
    """Yield diagonals of J, with the rarer sign on the axes where its eigenvectors lie.

    The signs of the diagonal entries do not tell: they may all be zero.
    """
    n = points.shape[-1]
    rare_sign = -1 if 2 * negatives <= n else 1
    rare_count = min(negatives, n - negatives)

    # The share of each axis that lies in the eigenspaces of the rarer sign.
    scaled, _ = equilibrate(points)
    values, vectors = eigh(scaled)
    is_rare = values * rare_sign > 0
    shares = np.einsum("qe,qea->a", is_rare, np.nan_to_num(vectors) ** 2)
    shares[:rare_count] += _TIME_FIRST * len(points)

    likeliest_axes = np.argsort(-shares, kind="stable")
    for rare_axes in combinations(likeliest_axes, rare_count):
        yield np.where(np.isin(np.arange(n), rare_axes), rare_sign, -rare_sign)


def _is_in_range(points: Array, signs: Array) -> Array:
    return is_finite(logm(points * signs))


def _some(points: Array, most: int) -> Array:
    return symmetric_part(np.asarray(points[spaced_rows(len(points), most)], float))
