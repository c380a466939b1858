"""Karcher means of small definite matrices, by Newton's method, one in each lane.

The plain version is in `sksym.spaces._symmetric.spd_means`. With G Gᴴ the mean, each
sample is kept as B = G⁻¹L. Its columns stay nearly orthogonal between steps, so later
Jacobi sweeps cost little.

``samples`` has two blocks for each sample: B, and then its factors of the Hessian.
``shares`` has the samples' weights φ.
"""

from collections.abc import Callable

import numpy as np

from sksym._kernels.compiler import helper, inlined, kernel, release
from sksym._kernels.exponential import EXPONENTIAL_BLOCKS, exponential
from sksym._kernels.signature import IndexRows, OutRows, Rows
from sksym._kernels.simd import dense
from sksym._kernels.simd.blocks import (
    Block,
    Workspace,
    block_at,
    complex_workspace,
    real_block,
    real_workspace,
    write,
)
from sksym._kernels.simd.elementary import log
from sksym._kernels.simd.jacobi import orthogonalize
from sksym._kernels.simd.lanes import (
    WIDTH,
    absolute,
    any_lane,
    conj,
    everywhere,
    full,
    maximum,
    real,
    sqrt,
    where,
)
from sksym._typing import Array

_LEAST_GAP = 1e-5  # below it δ coth δ is 1 to ten digits, and its quotient loses them
# Conjugate gradients stop at a squared residual of this times ‖r‖⁴, where r is the
# mean's residual. That keeps Newton's convergence quadratic.
_FORCING = 1e-4
# They also stop at this times tol², since the mean then meets its tolerance.
_ENOUGH = 0.01
# The Hessian is well conditioned, so either takes fewer products than this.
_MOST_PRODUCTS = 12


@helper
def _add_symmetric(a: Block, b: Block, out: Block) -> None:
    """out += a bᴴ, which the caller knows to be Hermitian."""
    for i in range(a.n):
        for j in range(i + 1):
            total = out[i, j]
            for k in range(a.n):
                total += a[i, k] * conj(b[j, k])
            out[i, j] = total
            out[j, i] = conj(total)


@inlined
def _read_samples(
    factors: Array,
    indices: Array,
    weights: Array,
    start: int,
    samples: Block,
    shares: Block,
) -> None:
    """Give each lane a query from ``start`` on. Those past the end repeat the last."""
    queries, count = indices.shape
    for lane in range(WIDTH):
        row = np.uintp(min(start + lane, queries - 1))
        for sample in range(count):
            b = block_at(samples, 2 * sample)
            index = np.uintp(indices[row, sample])
            shares.data[sample * WIDTH + lane] = weights[row, sample]
            for entry in range(factors.shape[1]):
                b.data[entry * WIDTH + lane] = factors[index, np.uintp(entry)]


@helper
def _initialize(
    samples: Block, shares: Block, count: int, frame: Block, work: Block
) -> None:
    """Begin at the arithmetic mean, and whiten the samples by it."""
    dense.set_identity(frame, full(0.0))
    for sample in range(count):
        b = block_at(samples, 2 * sample)
        dense.scale(b, maximum(shares[sample], 0.0), full(0.0), work)
        _add_symmetric(work, b, frame)

    dense.cholesky(frame)
    for sample in range(count):
        dense.solve_lower(frame, block_at(samples, 2 * sample))


@helper
def _evaluate(
    samples: Block, shares: Block, count: int, out: Block, work: Block
) -> None:
    """out = Σ φ log(B Bᴴ). Each sample gets its factors of the Hessian."""
    n = out.n
    values = real_block(block_at(work, 1))
    logs = block_at(values, 1)
    reciprocals = block_at(values, 2)

    dense.set_identity(out, full(0.0))
    for sample in range(count):
        b = block_at(samples, 2 * sample)
        factors = block_at(samples, 2 * sample + 1)
        # The columns become eigenvectors, whose squared lengths are the eigenvalues.
        orthogonalize(b, values, graded=False, turned=False)

        for j in range(n):
            logs[j] = log(values[j])
            reciprocals[j] = 1.0 / values[j]
            share = shares[sample] * reciprocals[j]
            for i in range(n):
                work[i, j] = b[i, j] * (share * logs[j])

            # The Hessian's eigenvalues are δ coth δ, for half the gap δ of two logs.
            factors[j, j] = share * reciprocals[j]
            for i in range(j):
                half_gap = 0.5 * (logs[i] - logs[j])
                coth = (values[i] + values[j]) / (values[i] - values[j])
                gain = where(absolute(half_gap) > _LEAST_GAP, half_gap * coth, 1.0)
                factor = gain * share * reciprocals[i]
                factors[i, j] = factor
                factors[j, i] = factor
        _add_symmetric(work, b, out)


@helper
def _hessian(samples: Block, count: int, v: Block, out: Block, work: Block) -> None:
    """out = Σ B (factors ∘ Bᴴ v B) Bᴴ."""
    n = out.n
    middle = block_at(work, 1)
    dense.set_identity(out, full(0.0))
    for sample in range(count):
        b = block_at(samples, 2 * sample)
        factors = block_at(samples, 2 * sample + 1)

        dense.multiply(v, b, work)
        for i in range(n):
            for j in range(i + 1):
                total = full(0.0)
                for k in range(n):
                    total += conj(b[k, i]) * work[k, j]
                total *= real(factors[i, j])
                middle[i, j] = total
                middle[j, i] = conj(total)

        dense.multiply(b, middle, work)
        _add_symmetric(work, b, out)


@helper
def _newton_step(
    samples: Block, count: int, residual: Block, tol: float, step: Block, work: Block
) -> None:
    """Find Newton's step by conjugate gradients, destroying ``residual``."""
    n = step.n
    one = full(1.0)
    direction = block_at(work, 2)
    image = block_at(work, 3)

    # The Hessian leaves multiples of I alone, so that part of the step is known.
    mean = full(0.0)
    for i in range(n):
        mean += real(residual[i, i]) * (1.0 / n)
    dense.set_identity(step, mean)
    dense.scale(residual, one, 0.0 - mean, residual)

    dense.copy(residual, direction)
    square = dense.inner(residual, residual)
    forcing = where(square < 1.0, square, 1.0) * _FORCING
    target = maximum(forcing * square, _ENOUGH * tol * tol)

    for _ in range(_MOST_PRODUCTS):
        live = square > target
        if not any_lane(live):
            break
        _hessian(samples, count, direction, image, work)
        length = where(live, square / dense.inner(direction, image), 0.0)
        dense.add(length, direction, step)
        dense.add(0.0 - length, image, residual)

        previous = square
        square = dense.inner(residual, residual)
        ratio = where(live, square / previous, 0.0)
        dense.scale(direction, ratio, full(0.0), direction)
        dense.add(one, residual, direction)

    # What is left is taken as a plain step, where it is too small to do harm.
    negligible = square < 2 * _ENOUGH * tol * tol
    dense.add(where(negligible, 1.0, 0.0), residual, step)


@helper
def _move(samples: Block, count: int, frame: Block, step: Block, work: Block) -> None:
    """G ← G exp(step / 2), and B ← exp(−step / 2) B. It destroys ``step``."""
    dense.scale(step, full(-0.5), full(0.0), work)
    backward, _ = exponential(work, True)

    moved = step
    for sample in range(count):
        b = block_at(samples, 2 * sample)
        dense.multiply(backward, b, moved)
        dense.copy(moved, b)

    forward = step
    dense.set_identity(forward, full(1.0))
    dense.solve(backward, forward)
    dense.multiply(frame, forward, work)
    dense.copy(work, frame)


def _spd_kernel(workspace: Workspace) -> Callable[..., None]:
    @kernel
    def spd(
        factors: Rows,
        n: int,
        indices: IndexRows,
        weights: Rows,
        tol: float,
        steps: int,
        frames: OutRows,
        means: OutRows,
        reports: OutRows,
    ) -> None:
        """Find the (q, n·n) frames G, the means, and rows of residual and steps taken.

        ``factors`` holds the (m, n·n) lower Cholesky factors L.
        """
        queries, count = indices.shape
        memory, frame = workspace(n, 3 + EXPONENTIAL_BLOCKS + 3 * count)
        residual = block_at(frame, 1)
        step = block_at(frame, 2)
        work = block_at(frame, 3)
        samples = block_at(work, EXPONENTIAL_BLOCKS)
        shares = real_block(block_at(samples, 2 * count))
        report = real_block(work)

        for start in range(0, queries, WIDTH):
            _read_samples(factors, indices, weights, start, samples, shares)
            _initialize(samples, shares, count, frame, work)

            live = everywhere()
            norm = full(np.inf)
            taken = full(0.0)
            for done in range(steps + 1):
                _evaluate(samples, shares, count, residual, work)
                previous = norm
                norm = where(live, sqrt(dense.inner(residual, residual)), previous)
                live = live & (norm > tol) & (norm < previous)
                if done == steps or not any_lane(live):
                    break

                taken += where(live, 1.0, 0.0)
                dense.scale(residual, where(live, 1.0, 0.0), full(0.0), residual)
                _newton_step(samples, count, residual, tol, step, work)
                _move(samples, count, frame, step, work)

            write(frame, frames, start)
            dense.multiply_symmetric(frame, frame, work)
            write(work, means, start)
            report[0] = norm
            report[1] = taken
            write(report, reports, start)
        release(memory)

    return spd


spd = _spd_kernel(real_workspace)
complex_spd = _spd_kernel(complex_workspace)
