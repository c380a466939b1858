"""Symmetry and signature: `sksym._linalg.inertia` across lanes."""

from collections.abc import Callable

import numpy as np

from sksym._kernels.compiler import helper, kernel, release
from sksym._kernels.signature import OutRows, Rows
from sksym._kernels.simd import dense
from sksym._kernels.simd.blocks import (
    Block,
    Workspace,
    block_at,
    complex_workspace,
    read,
    real_block,
    real_workspace,
    write,
)
from sksym._kernels.simd.lanes import (
    WIDTH,
    Lanes,
    Mask,
    absolute,
    any_lane,
    conj,
    everywhere,
    full,
    maximum,
    negated,
    real,
    sqrt,
    where,
)
from sksym._kernels.tridiagonal import EIGEN_BLOCKS, diagonalize

# Without pivots, the error of L D Lᴴ is n ε times the growth of its terms.
_MOST_GROWTH = 1e6
# Its signs are trusted for eigenvalues this far from the margin, well above that error.
_GAP = 1e-4
# A definite matrix with a unit diagonal has no entry above one. This allows for more.
_LARGEST_SCALED_ENTRY = 2.0
# Each sweep halves the logarithm of the rows' imbalance, which starts below 2¹⁰.
_BALANCING_SWEEPS = 10


@helper
def _rescale(a: Block, factors: Block, out: Block) -> Mask:
    """Scale rows and columns. Return where no entry is then large."""
    bounded = everywhere()
    for i in range(a.n):
        for j in range(a.n):
            entry = a[i, j] * factors[i] * factors[j]
            out[i, j] = entry
            bounded = bounded & (absolute(entry) <= _LARGEST_SCALED_ENTRY)
    return bounded


@helper
def _equilibrate(a: Block, out: Block, spare: Block, factors: Block) -> None:
    """Scale a by its diagonal, or where that fails by the largest entry of each row."""
    for i in range(a.n):
        factors[i] = 1.0 / sqrt(absolute(a[i, i]))
    unbounded = negated(_rescale(a, factors, out))
    if not any_lane(unbounded):
        return

    dense.copy(a, spare)
    for _ in range(_BALANCING_SWEEPS):
        for i in range(a.n):
            top = full(0.0)
            for j in range(a.n):
                top = maximum(absolute(spare[i, j]), top)
            factors[i] = where(top > 0.0, 1.0 / sqrt(top), 1.0)
        _rescale(spare, factors, spare)
    dense.copy_where(unbounded, spare, out)


@helper
def _symmetrize(a: Block) -> Lanes:
    """Return the largest difference that was averaged away."""
    asymmetry = full(0.0)
    for i in range(a.n):
        for j in range(i + 1):
            difference = conj(a[j, i]) - a[i, j]
            asymmetry = maximum(absolute(difference), asymmetry)
            a[i, j] += 0.5 * difference
            a[j, i] = conj(a[i, j])
    return asymmetry


@helper
def _count_below(a: Block, bound: float, work: Block) -> Lanes:
    """Count the eigenvalues below a bound by the signs in L D Lᴴ, or return NaN."""
    dense.scale(a, full(1.0), full(-bound), work)
    count = full(0.0)
    growth = full(0.0)
    for k in range(a.n):
        pivot = real(work[k, k])
        count += where(pivot < 0.0, 1.0, 0.0)
        growth += absolute(pivot)
        for i in range(k + 1, a.n):
            factor = work[i, k] / pivot
            growth += absolute(factor * conj(work[i, k]))
            for j in range(k + 1, i + 1):
                work[i, j] -= factor * conj(work[j, k])
    return where(growth < _MOST_GROWTH, count, np.nan)


@helper
def _count_negatives(a: Block, margin: float, work: Block) -> Lanes:
    """Count the negative eigenvalues, or return −1 if any is within the margin.

    Cholesky's factorization is tried first, then L D Lᴴ, and last the eigenvalues.
    """
    dense.scale(a, full(1.0), full(-margin), work)
    definite = dense.cholesky(work)
    if not any_lane(negated(definite)):
        return full(0.0)

    below_top = _count_below(a, margin + _GAP, work)
    below_bottom = _count_below(a, -margin - _GAP, work)
    if not any_lane(negated(below_top == below_bottom)):
        return below_top

    values = diagonalize(a, False)
    negatives = full(0.0)
    regular = everywhere()
    for i in range(a.n):
        negatives += where(values[i] < 0.0, 1.0, 0.0)
        regular = regular & (absolute(values[i]) > margin)
    return where(regular, negatives, -1.0)


def _inspect_kernel(workspace: Workspace) -> Callable[..., None]:
    @kernel
    def inspect(
        matrices: Rows, n: int, margin: float, symmetric: OutRows, found: OutRows
    ) -> None:
        """Find symmetric parts, and rows of asymmetry and negative eigenvalues."""
        memory, a = workspace(n, 2 + EIGEN_BLOCKS)
        scaled = block_at(a, 1)
        spare = block_at(a, 2)
        factors = real_block(block_at(a, 3))
        report = factors  # which are no longer needed by then

        for start in range(0, len(matrices), WIDTH):
            read(matrices, start, a)
            _equilibrate(a, scaled, spare, factors)
            _symmetrize(a)
            write(a, symmetric, start)

            asymmetry = _symmetrize(scaled)
            negatives = _count_negatives(scaled, margin, spare)
            report[0] = asymmetry
            report[1] = negatives
            write(report, found, start)
        release(memory)

    return inspect


inspect = _inspect_kernel(real_workspace)
complex_inspect = _inspect_kernel(complex_workspace)
