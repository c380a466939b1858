"""Tangent coordinates of one definite matrix at a time, for calls too small for lanes.

The plain version is `project`, `prepare`, `log` and `to_vector` of the SPD geometry.
"""

from collections.abc import Callable

import numpy as np

from sksym._kernels.compiler import helper, kernel, release
from sksym._kernels.rowwise import WORK_ROWS, diagonalize
from sksym._kernels.series import LEAST_RATIO
from sksym._kernels.signature import OutRows, Rows
from sksym._kernels.simd.blocks import (
    WORKSPACES,
    Block,
    Workspace,
    components,
    keep_out_of_line,
    real_block,
    rows_from,
)
from sksym._kernels.simd.elementary import log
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


@helper
def _symmetrize(a: Block, n: int, tolerance: float) -> bool:
    """Put the Hermitian part below the diagonal. Return whether a was near to it."""
    keep_out_of_line()
    tolerable = True
    for i in range(n):
        first = scalar_root(a.data[flat(a, i, i)])
        for j in range(i + 1):
            for c in range(components(a)):
                lower, upper = flat(a, i, j) + c * WIDTH, flat(a, j, i) + c * WIDTH
                gap = (1 - 2 * c) * a.data[upper] - a.data[lower]
                if gap != 0.0:
                    scale = first * scalar_root(a.data[flat(a, j, j)])
                    tolerable &= abs(gap) < 0.5 * tolerance * scale
                    a.data[lower] += 0.5 * gap
    return tolerable


@helper
def _cholesky(a: Block, n: int, shrink: float, r: Block) -> bool:
    """Find the lower r with rᴴr = a − ``shrink`` diag(a), from a's lower triangle."""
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
    """Overwrite a with its logarithm, if it is well scaled and well conditioned."""
    good, values = diagonalize(a, n, work, vectors, True), real_block(work)
    least = greatest = values.data[0]
    for i in range(n):
        least, greatest = min(least, values.data[i]), max(greatest, values.data[i])
    for part in range(a.n):
        values[part] = log(values[part])
    for i in range(n):
        for part in range(a.n):
            spare[i, part] = values.data[i] * vectors[i, part]
    cross(vectors, spare, n, a)
    return good and least > LEAST_RATIO * greatest


def _coordinates_kernel(workspace: Workspace) -> Callable[..., None]:
    @kernel
    def coordinates(
        points: Rows, n: int, w: Rows, margin: float, skew: float, out: OutRows
    ) -> None:
        """Find the features of log(W X Wᴴ), given W as the one row of ``w``.

        They are the upper triangle of its real part, and then that of its imaginary
        part without the diagonal, with √2 off the diagonal. If ``w`` has no row,
        the first X is the reference, and gets no features.

        out[0, 0] is NaN if any result is inexact, or any X is near to having an
        eigenvalue within ``margin`` of zero, or an asymmetry above ``skew``.
        """
        memory, given = workspace(parts_for(n), 4 * WIDTH + WORK_ROWS)
        side = WIDTH * given.n
        r, b = rows_from(given, side), rows_from(given, 2 * side)
        adjoint, work = rows_from(given, 3 * side), rows_from(given, 4 * side)
        if len(w):
            read_rows(w[0], n, True, adjoint)
        for row in range(len(points)):
            read_rows(points[row], n, False, given)
            good = _symmetrize(given, n, skew)
            good &= _cholesky(given, n, 4.0 * margin, r)
            good &= _cholesky(given, n, 0.0, r)
            if good and not (row or len(w)):
                _invert(r, n, adjoint)
                continue
            for i in range(n):
                combine(rows_from(r, i), adjoint, i + 1, rows_from(b, i))
            cross(b, b, n, given)
            if not (good and _logarithm(given, n, r, b, work)):
                out[0, 0] = np.nan
                break
            place = np.uintp(0)
            for c in range(components(given)):
                for i in range(n):
                    for j in range(i + c, n):
                        number = given.data[flat(r, i, j) + c * WIDTH]
                        out[row, place] = number * (1.0 if i == j else scalar_root(2.0))
                        place += np.uintp(1)
        release(memory)

    return coordinates


coordinates, complex_coordinates = map(_coordinates_kernel, WORKSPACES)
