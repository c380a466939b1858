"""Tangent coordinates of one definite matrix at a time, for calls too small for lanes.

The plain version is `project`, `prepare`, `log` and `to_vector` of the SPD geometry.
"""

from collections.abc import Callable

import numpy as np

from sksym._kernels.compiler import helper, inlined, kernel, release
from sksym._kernels.rowwise import WORK_ROWS, diagonalize
from sksym._kernels.series import LEAST_RATIO
from sksym._kernels.signature import OutRows, Rows
from sksym._kernels.simd.blocks import (
    Block,
    Workspace,
    complex_workspace,
    components,
    keep_out_of_line,
    real_block,
    real_workspace,
    rows_from,
)
from sksym._kernels.simd.elementary import ROOT_2, log
from sksym._kernels.simd.lanes import WIDTH, conj, full, scalar_root
from sksym._kernels.simd.rows import (
    combine,
    cross,
    entry,
    flat,
    parts_for,
    put,
    read_rows,
    truncate,
)
from sksym._typing import Array

# The general path judges a matrix that comes near to a limit, so both give one verdict.
_SAFE_SHARE_OF_ASYMMETRY = 0.5
_SAFE_MULTIPLE_OF_MARGIN = 4.0


@helper
def _symmetrize(a: Block, n: int, tolerance: float) -> bool:
    """Put the Hermitian part below the diagonal. Return whether a was near to it."""
    keep_out_of_line()
    limit = _SAFE_SHARE_OF_ASYMMETRY * tolerance
    tolerable = True
    for i in range(n):
        row_scale = scalar_root(a.data[flat(a, i, i)])
        for j in range(i + 1):
            for component in range(components(a)):
                lower = flat(a, i, j) + component * WIDTH
                upper = flat(a, j, i) + component * WIDTH
                sign = 1.0 if component == 0 else -1.0  # of the conjugate
                gap = sign * a.data[upper] - a.data[lower]
                if gap != 0.0:
                    scale = row_scale * scalar_root(a.data[flat(a, j, j)])
                    tolerable &= abs(gap) < limit * scale
                    a.data[lower] += 0.5 * gap
    return tolerable


@helper
def _cholesky(a: Block, n: int, shrink: float, r: Block) -> bool:
    """Find the lower r with rᴴr = a − ``shrink`` diag(a), from a's lower triangle.

    Return whether there is one.
    """
    for place in range(n * a.n):
        r[place] = a[place]

    for i in range(n - 1, -1, -1):
        row = rows_from(r, i)
        pivot = row.data[flat(r, 0, i)] - shrink * a.data[flat(a, i, i)]
        if not pivot > 0.0:
            return False

        put(row, i, full(pivot))
        truncate(row, i + 1)
        for part in range(a.n):
            row[part] *= 1.0 / scalar_root(pivot)

        for k in range(i):
            share = conj(entry(row, 0, k))
            for part in range(parts_for(k + 1)):
                r[k, part] -= share * row[part]
    return True


@helper
def _invert(r: Block, n: int, out: Block) -> None:
    """out = r⁻¹ for a lower triangle."""
    for i in range(n):
        combine(rows_from(r, i), out, i, rows_from(out, i))
        put(rows_from(out, i), i, full(-1.0))
        for part in range(r.n):
            out[i, part] *= -1.0 / r.data[flat(r, i, i)]


@helper
def _logarithm(a: Block, n: int, vectors: Block, spare: Block, work: Block) -> bool:
    """Overwrite a with its logarithm. Return whether that is accurate."""
    converged = diagonalize(a, n, work, vectors, True)
    values = real_block(work)
    least = values.data[0]
    greatest = values.data[0]
    for i in range(n):
        least = min(least, values.data[i])
        greatest = max(greatest, values.data[i])

    for part in range(a.n):
        values[part] = log(values[part])
    for i in range(n):
        for part in range(a.n):
            spare[i, part] = values.data[i] * vectors[i, part]
    cross(vectors, spare, n, a)
    return converged and least > LEAST_RATIO * greatest


@inlined
def _write_features(a: Block, n: int, out: Array, row: int) -> None:
    """Write the upper triangle of the real part, and then of the imaginary part."""
    place = np.uintp(0)
    for component in range(components(a)):
        for i in range(n):
            for j in range(i + component, n):  # the diagonal has no imaginary part
                number = a.data[flat(a, i, j) + component * WIDTH]
                out[row, place] = number * (1.0 if i == j else ROOT_2)
                place += np.uintp(1)


def _coordinates_kernel(workspace: Workspace) -> Callable[..., None]:
    @kernel
    def coordinates(
        points: Rows, n: int, whitener: Rows, margin: float, skew: float, out: OutRows
    ) -> None:
        """Find the features of log(W X Wᴴ), given W as the one row of ``whitener``.

        They are the upper triangle of its real part, and then that of its imaginary
        part without the diagonal, with √2 off the diagonal. If there is no whitener,
        the first X is the reference, and gets no features.

        out[0, 0] is NaN if any result is inexact, or any X is near to having an
        eigenvalue within ``margin`` of zero, or an asymmetry above ``skew``.
        """
        memory, matrix = workspace(parts_for(n), 4 * WIDTH + WORK_ROWS)
        side = WIDTH * matrix.n
        factor = rows_from(matrix, side)
        whitened = rows_from(matrix, 2 * side)
        adjoint = rows_from(matrix, 3 * side)  # of the whitener
        work = rows_from(matrix, 4 * side)
        if len(whitener):
            read_rows(whitener[0], n, True, adjoint)

        for row in range(len(points)):
            read_rows(points[row], n, False, matrix)
            good = _symmetrize(matrix, n, skew)
            good &= _cholesky(matrix, n, _SAFE_MULTIPLE_OF_MARGIN * margin, factor)
            good &= _cholesky(matrix, n, 0.0, factor)

            is_reference = row == 0 and len(whitener) == 0
            if good and is_reference:
                _invert(factor, n, adjoint)
                continue

            # With X = RᴴR and B = R Wᴴ, W X Wᴴ is BᴴB.
            for i in range(n):
                combine(rows_from(factor, i), adjoint, i + 1, rows_from(whitened, i))
            cross(whitened, whitened, n, matrix)

            # The blocks of R and B are free again, and serve as scratch.
            if not (good and _logarithm(matrix, n, factor, whitened, work)):
                out[0, 0] = np.nan
                break
            _write_features(matrix, n, out, row)
        release(memory)

    return coordinates


coordinates = _coordinates_kernel(real_workspace)
complex_coordinates = _coordinates_kernel(complex_workspace)
