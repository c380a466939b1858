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
_ZERO_ROW = 1e-12  # what rounding leaves in a logarithm's row of zeros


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
    return 0.5 * np.square(nan_on_failure(np.linalg.eigvals, logs).imag).sum(axis=-1)


def turns_at_least(logs: Array, angle: float) -> Array:
    """Mark the matrices in a stack with an eigenvalue this far off the real axis."""
    # A row of zeros keeps its column, such as a translation, out of the eigenvalues.
    zero = np.abs(logs).sum(axis=-1) <= _ZERO_ROW
    skew = skew_part(np.where(zero[:, None], 0.0, logs) if zero.any() else logs)
    marks = frobenius(skew, skew) >= 2 * angle**2  # Bendixson's bound
    if marks.any():
        values = nan_on_failure(np.linalg.eigvals, logs[marks])
        marks[marks] = values.imag.max(axis=1) >= angle
    return marks


def _invert(a: Array) -> Array:
    return nan_on_failure(np.linalg.inv, a)


def _typical_size(a: Array) -> Array:
    """Return the power of two nearest to |det a|^(1/n), as (q, 1, 1)."""
    logs = np.linalg.slogdet(a)[1] / (a.shape[-1] * np.log(2))
    return 2.0 ** np.rint(logs)[:, None, None]


def _by_roots(stack: Array, root: Callable[[Array], Array]) -> Array:
    unit = np.eye(stack.shape[-1])
    size = _typical_size(stack)
    a, rows = stack / size, np.arange(len(stack))
    logs = np.full_like(stack, np.nan)
    for roots in range(60):
        z = _invert(a + unit) @ (a - unit)
        powers = four_powers(z @ z)
        near = frobenius(powers[3], powers[3].conj()).real <= ARTANH_RADIUS**8
        series = polynomial([power[near] for power in powers], ARTANH)
        logs[rows[near]] = 2.0 ** (roots + 1) * (z[near] @ series)
        far = ~near & is_finite(a)
        if not far.any():
            break
        a, rows = root(a[far]), rows[far]
    return logs + np.log(size) * unit


def _iterated_root(a: Array) -> Array:
    """Take roots by the scaled Denman–Beavers iteration, or NaN if it is inexact."""
    unit = np.eye(a.shape[-1])
    roots, rows, rest = a.copy(), np.arange(len(a)), a
    for _ in range(20):
        factor = 2.0 ** np.rint(-0.5 * np.log2(_typical_size(rest)))
        rest = rest * factor**2
        inverse = _invert(rest)
        roots[rows] = roots[rows] @ (0.5 * factor * (unit + inverse))
        rest = 0.25 * (rest + inverse) + 0.5 * unit
        gap = rest - unit
        going = frobenius(gap, gap) > ROOT_CONVERGED
        roots[rows[~going]] = roots[rows[~going]] @ (unit - 0.5 * gap[~going])
        rows, rest = rows[going], rest[going]
        if not len(rows):
            break
    error = roots @ roots - a
    trusted = frobenius(error, error) <= ROOT_TRUSTED * frobenius(roots, roots) ** 2
    roots[~trusted] = np.nan
    return roots


def _by_schur(stack: Array) -> Array:
    """The slower method that stays stable for ill-conditioned matrices."""
    size = power_of_two(max_norm(stack))[:, None, None]
    triangles, bases = np.empty((2, *stack.shape), complex)
    for row, matrix in enumerate(stack / size):
        triangles[row], bases[row] = schur(matrix, "complex", check_finite=False)
    values = diagonal(triangles).copy()
    real = np.abs(values.imag) <= _NEARLY_REAL * np.abs(values)
    triangles[(real & (values.real <= 0)).any(axis=1)] = np.nan
    logs = _by_roots(triangles, _triangular_root)
    diagonal(logs)[...] = np.log(values) + np.log(size[:, 0])
    return (bases @ logs @ transposed(bases).conj()).real


def _triangular_root(t: Array) -> Array:
    """Björck and Hammarling's recurrence."""
    root = np.zeros_like(t)
    values = diagonal(root)[...] = np.sqrt(diagonal(t))
    for j in range(1, t.shape[-1]):
        column = t[:, :j, j].copy()
        for i in range(j - 1, -1, -1):
            root[:, i, j] = entry = column[:, i] / (values[:, i] + values[:, j])
            column[:, :i] -= root[:, :i, i] * entry[:, None]
    return root
