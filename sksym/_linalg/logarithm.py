"""The principal matrix logarithm, by inverse scaling and squaring.

Square roots are taken until Z = (A − I)(A + I)⁻¹ is small; then log A = 2 artanh Z.
Nothing is diagonalized, so complex, repeated and defective spectra are all alike.
See Higham, Functions of Matrices (2008), chapters 6 and 11.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import schur

from sksym._kernels.series import ARTANH, ARTANH_RADIUS, ROOT_CONVERGED, ROOT_TRUSTED
from sksym._linalg.basic import (
    diagonal,
    frobenius,
    is_finite,
    max_norm,
    nan_on_failure,
    power_of_two,
    skew_part,
    transposed,
)
from sksym._linalg.compiled import map_matrices, stack_kernel
from sksym._linalg.exponential import four_powers, polynomial
from sksym._typing import Array

# A double eigenvalue on the negative axis splits by about √ε under rounding.
_NEARLY_REAL = 1e-7
# What rounding leaves in a logarithm's row of zeros.
_ZERO_ROW = 1e-12
# Each root halves the logarithm, and this many bring any accurate one within reach.
_MOST_ROOTS = 60
# With scaling, the iteration for a root converges well within this many steps.
_MOST_ROOT_STEPS = 20


def logm(a: Array) -> Array:
    """Return real logarithms, or NaN where an eigenvalue is negative or zero."""
    n = a.shape[-1]
    stack = a.reshape(-1, n, n)
    if kernel := stack_kernel("logarithm.logm", a):
        logs = map_matrices(kernel, stack)
    else:
        logs = _by_roots(stack, _iterated_root)

    failed = ~is_finite(logs)
    if failed.any():
        failed &= is_finite(stack)
        logs[failed] = _by_schur(stack[failed])
    return logs.reshape(a.shape)


def squared_angles(logs: Array) -> Array:
    """Return the sum over the planes in which exp turns of the squared angles."""
    angles = nan_on_failure(np.linalg.eigvals, logs).imag
    return 0.5 * np.square(angles).sum(axis=-1)


def turns_at_least(logs: Array, angle: float) -> Array:
    """Mark the matrices in a stack with an eigenvalue this far off the real axis."""
    # A row of zeros keeps its column, such as a translation, out of the eigenvalues.
    zero_rows = np.abs(logs).sum(axis=-1) <= _ZERO_ROW
    turning = logs
    if zero_rows.any():
        turning = np.where(zero_rows[:, None], 0.0, logs)

    # By Bendixson's bound, only a large skew part allows a large imaginary part.
    skew = skew_part(turning)
    marks = frobenius(skew, skew) >= 2 * angle**2
    if marks.any():
        values = nan_on_failure(np.linalg.eigvals, logs[marks])
        marks[marks] = values.imag.max(axis=1) >= angle
    return marks


def _invert(a: Array) -> Array:
    return nan_on_failure(np.linalg.inv, a)


def _typical_size(a: Array) -> Array:
    """Return the power of two nearest to |det a|^(1/n), as (q, 1, 1)."""
    _, log_determinants = np.linalg.slogdet(a)
    exponents = log_determinants / (a.shape[-1] * np.log(2))
    return 2.0 ** np.rint(exponents)[:, None, None]


def _by_roots(stack: Array, root: Callable[[Array], Array]) -> Array:
    """Return log A = 2ᵏ log A^(1/2ᵏ), with as many roots k as each matrix needs."""
    identity = np.eye(stack.shape[-1])
    size = _typical_size(stack)
    logs = np.full_like(stack, np.nan)

    # These shrink to the matrices that are still too far from the identity.
    a = stack / size
    rows = np.arange(len(stack))
    for n_roots in range(_MOST_ROOTS):
        # artanh Z is Z times a series in Z².
        z = _invert(a + identity) @ (a - identity)
        powers = four_powers(z @ z)
        near = frobenius(powers[3], powers[3].conj()).real <= ARTANH_RADIUS**8
        series = polynomial([power[near] for power in powers], ARTANH)
        logs[rows[near]] = 2.0 ** (n_roots + 1) * (z[near] @ series)

        far = ~near & is_finite(a)
        if not far.any():
            break
        a = root(a[far])
        rows = rows[far]
    return logs + np.log(size) * identity


def _iterated_root(a: Array) -> Array:
    """Take roots by the scaled Denman–Beavers iteration, or NaN if it is inexact.

    In its product form, X² = A M throughout. As the rest M goes to I, X is the root.
    """
    identity = np.eye(a.shape[-1])
    roots = a.copy()

    # These shrink to the matrices that have not converged.
    rest = a
    rows = np.arange(len(a))
    for _ in range(_MOST_ROOT_STEPS):
        # Scaling the determinant to about one hastens the first steps.
        scale = 2.0 ** np.rint(-0.5 * np.log2(_typical_size(rest)))
        rest = rest * scale**2
        inverse = _invert(rest)
        roots[rows] = roots[rows] @ (0.5 * scale * (identity + inverse))
        rest = 0.25 * (rest + inverse) + 0.5 * identity

        # Close to I, the first-order form of M^-½ finishes the job.
        gap = rest - identity
        going = frobenius(gap, gap) > ROOT_CONVERGED
        finished = rows[~going]
        roots[finished] = roots[finished] @ (identity - 0.5 * gap[~going])

        rows = rows[going]
        rest = rest[going]
        if not len(rows):
            break

    error = roots @ roots - a
    trusted = frobenius(error, error) <= ROOT_TRUSTED * frobenius(roots, roots) ** 2
    roots[~trusted] = np.nan
    return roots


def _by_schur(stack: Array) -> Array:
    """The slower method that stays stable for ill-conditioned matrices."""
    size = power_of_two(max_norm(stack))[:, None, None]
    triangles = np.empty(stack.shape, complex)
    bases = np.empty(stack.shape, complex)
    for row, matrix in enumerate(stack / size):
        triangles[row], bases[row] = schur(matrix, "complex", check_finite=False)

    values = diagonal(triangles).copy()
    nearly_real = np.abs(values.imag) <= _NEARLY_REAL * np.abs(values)
    on_branch_cut = nearly_real & (values.real <= 0)
    triangles[on_branch_cut.any(axis=1)] = np.nan

    # The diagonal is known exactly, and it alone takes the size back in.
    logs = _by_roots(triangles, _triangular_root)
    diagonal(logs)[...] = np.log(values) + np.log(size[:, 0])
    return (bases @ logs @ transposed(bases).conj()).real


def _triangular_root(triangles: Array) -> Array:
    """Take roots of upper triangles, by Björck and Hammarling's recurrence."""
    values = np.sqrt(diagonal(triangles))
    root = np.zeros_like(triangles)
    diagonal(root)[...] = values

    # Each column is found by back substitution, from the columns before it.
    for j in range(1, triangles.shape[-1]):
        column = triangles[:, :j, j].copy()
        for i in reversed(range(j)):
            entry = column[:, i] / (values[:, i] + values[:, j])
            root[:, i, j] = entry
            column[:, :i] -= root[:, :i, i] * entry[:, None]
    return root
