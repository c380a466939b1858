"""Whether matrices are symmetric or Hermitian, and their signature, in any units.

By Sylvester's law of inertia, scaling rows and columns alike keeps the signature.
"""

from typing import NamedTuple

import numpy as np

from sksym._linalg.basic import (
    adjoint,
    diagonal,
    lapack_cholesky,
    max_norm,
    nan_on_failure,
    symmetric_part,
)
from sksym._linalg.compiled import as_rows, stack_kernel
from sksym._typing import Array

SINGULAR = -1
# The square of a smaller Cholesky pivot than this is near to underflow.
_LEAST_PIVOT = 1e-140
# Scaled by its diagonal, a definite matrix has no entry above one. An entry above this
# shows that the diagonal says little of the scale.
_LARGEST_BALANCED_ENTRY = 2
# Each of Ruiz's steps halves the exponent of the imbalance, so this many cover floats.
_RUIZ_STEPS = 10


class Inspection(NamedTuple):
    """What `inspect` found, once each matrix was equilibrated."""

    symmetric: Array  # (q, n, n): the symmetric parts, in their own units
    asymmetry: Array  # (q,): the largest |aᵢⱼ − aⱼᵢ|
    negatives: Array  # (q,): the number of negative eigenvalues, or SINGULAR


def equilibrate(a: Array) -> tuple[Array, Array]:
    """Return c and d with a = diag(d) c diag(d), where each row of c peaks near one.

    For a definite matrix c is the correlation matrix. Where the diagonal says little
    of the scale, Ruiz's iteration finds it.
    """
    scales = np.sqrt(np.abs(diagonal(a)))
    reciprocals = 1 / scales
    scaled = a * reciprocals[:, :, None] * reciprocals[:, None]

    # The comparisons are negated to catch the NaN that a zero on the diagonal leaves.
    if scaled.size and not np.abs(as_rows(scaled)).max() <= _LARGEST_BALANCED_ENTRY:
        rows = ~(max_norm(scaled) <= _LARGEST_BALANCED_ENTRY)
        scaled[rows], scales[rows] = _equilibrate_by_ruiz(a[rows])
    return scaled, scales


def _equilibrate_by_ruiz(a: Array) -> tuple[Array, Array]:
    """Repeatedly divide each row and column by the root of its largest entry."""
    scaled = a
    scales = np.ones(a.shape[:-1])
    for _ in range(_RUIZ_STEPS):
        roots = np.sqrt(np.abs(scaled).max(axis=-1))
        roots[roots == 0] = 1
        scaled = scaled / roots[:, :, None] / roots[:, None]
        scales *= roots
    return scaled, scales


def inspect(a: Array, margin: float, definite: bool) -> Inspection:
    """Examine a stack. An eigenvalue within ``margin`` of zero makes it singular.

    ``definite`` is a hint that a Cholesky factorization will probably settle it.
    """
    if kernel := stack_kernel("inertia.inspect", a):
        symmetric = np.empty(a.shape, a.dtype)
        reports = np.empty((len(a), 2))
        kernel(as_rows(a), a.shape[-1], margin, as_rows(symmetric), reports)
        asymmetry = reports[:, 0]
        negatives = reports[:, 1].astype(np.intp)
        return Inspection(symmetric, asymmetry, negatives)

    # Exactly symmetric matrices that prove definite are never equilibrated.
    exactly_symmetric = (a == adjoint(a)).all()
    if exactly_symmetric:
        symmetric = a.copy()
        asymmetry = np.zeros(len(a))
    else:
        scaled, _ = equilibrate(a)
        symmetric = symmetric_part(a)
        asymmetry = np.abs(as_rows(scaled - adjoint(scaled))).max(axis=1)

    if definite and _is_definite_by(symmetric, margin):
        negatives = np.zeros(len(a), np.intp)
        return Inspection(symmetric, asymmetry, negatives)

    if exactly_symmetric:
        scaled, _ = equilibrate(a)
    else:
        scaled = symmetric_part(scaled)
    values = nan_on_failure(np.linalg.eigvalsh, scaled)
    regular = (np.abs(values) > margin).all(axis=1)
    negatives = np.where(regular, (values < 0).sum(axis=1), SINGULAR)
    return Inspection(symmetric, asymmetry, negatives)


def _is_definite_by(a: Array, margin: float) -> bool:
    """Whether each correlation matrix, less ``margin`` I, is surely definite.

    Cholesky's method needs no equilibration, short of underflow. To spare a copy of
    the stack, its diagonals are lowered in place and then restored.
    """
    entries = diagonal(a)
    original = entries.copy()
    entries -= margin * original
    try:
        pivots = diagonal(lapack_cholesky(a)).real
    except np.linalg.LinAlgError:
        return False
    finally:
        entries[...] = original
    return bool(((pivots > _LEAST_PIVOT) & (pivots < np.inf)).all())
