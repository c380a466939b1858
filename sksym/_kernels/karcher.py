"""Karcher means of small definite matrices, by Newton's method, one in each lane.

The plain version is in `sksym.spaces._symmetric.spd_means`. With G Gᴴ the mean, each
sample is kept as B = G⁻¹L. Its columns stay nearly orthogonal between steps, so later
Jacobi sweeps cost little.
"""

from collections.abc import Callable

import numpy as np

from sksym._kernels.compiler import helper, kernel, release
from sksym._kernels.exponential import EXPONENTIAL_BLOCKS, exponential
from sksym._kernels.signature import IndexRows, OutRows, Rows
from sksym._kernels.simd import dense
from sksym._kernels.simd.blocks import (
    WORKSPACES,
    Block,
    Workspace,
    block_at,
    real_block,
    write,
)
from sksym._kernels.simd.elementary import log
from sksym._kernels.simd.jacobi import orthogonalize
from sksym._kernels.simd.lanes import (
    WIDTH,
    absolute,
    any_lane,
    conj,
    full,
    maximum,
    real,
    sqrt,
    where,
)

_LEAST_GAP = 1e-5  # below it δ coth δ is 1 to ten digits, and its quotient loses them
# Conjugate gradients stop at a squared residual of _FORCING ‖r‖⁴, which keeps Newton's
# convergence quadratic, or of _ENOUGH tol². The Hessian is well conditioned, so that
# takes few products.
_FORCING, _ENOUGH, _MOST_PRODUCTS = 1e-4, 0.01, 12


@helper
def _add_symmetric(a: Block, b: Block, out: Block) -> None:
    """out += a bᴴ, which the caller knows to be Hermitian."""
    for i in range(a.n):
        for j in range(i + 1):
            total = out[i, j]
            for k in range(a.n):
                total += a[i, k] * conj(b[j, k])
            out[i, j], out[j, i] = total, conj(total)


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
    """out = Σ φ log(B Bᴴ). The block after each B gets its factors of the Hessian."""
    n, values = out.n, real_block(block_at(work, 1))
    logs, reciprocals = block_at(values, 1), block_at(values, 2)
    dense.set_identity(out, full(0.0))
    for sample in range(count):
        b, factors = block_at(samples, 2 * sample), block_at(samples, 2 * sample + 1)
        orthogonalize(b, values, False, False)
        for j in range(n):
            logs[j], reciprocals[j] = log(values[j]), 1.0 / values[j]
            share = shares[sample] * reciprocals[j]
            for i in range(n):
                work[i, j] = b[i, j] * (share * logs[j])
            factors[j, j] = share * reciprocals[j]
            for i in range(j):
                # `hessian_eigenvalues`, with coth δ from the values at hand.
                half = 0.5 * (logs[i] - logs[j])
                ratio = (values[i] + values[j]) / (values[i] - values[j])
                gain = where(absolute(half) > _LEAST_GAP, half * ratio, 1.0)
                factors[i, j] = factors[j, i] = gain * share * reciprocals[i]
        _add_symmetric(work, b, out)


@helper
def _hessian(samples: Block, count: int, v: Block, out: Block, work: Block) -> None:
    """out = Σ B (factors ∘ Bᴴ v B) Bᴴ."""
    n = out.n
    middle = block_at(work, 1)
    dense.set_identity(out, full(0.0))
    for sample in range(count):
        b, factors = block_at(samples, 2 * sample), block_at(samples, 2 * sample + 1)
        dense.multiply(v, b, work)
        for i in range(n):
            for j in range(i + 1):
                total = full(0.0)
                for k in range(n):
                    total += conj(b[k, i]) * work[k, j]
                total *= real(factors[i, j])
                middle[i, j], middle[j, i] = total, conj(total)
        dense.multiply(b, middle, work)
        _add_symmetric(work, b, out)


@helper
def _newton_step(
    samples: Block, count: int, residual: Block, tol: float, step: Block, work: Block
) -> None:
    """Find Newton's step by conjugate gradients, destroying ``residual``."""
    n, one = step.n, full(1.0)
    direction, image = block_at(work, 2), block_at(work, 3)
    mean = full(0.0)
    for i in range(n):
        mean += real(residual[i, i]) * (1.0 / n)
    dense.set_identity(step, mean)  # the Hessian leaves multiples of I alone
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
        square, previous = dense.inner(residual, residual), square
        ratio = where(live, square / previous, 0.0)
        dense.scale(direction, ratio, full(0.0), direction)
        dense.add(one, residual, direction)
    # A lane that stops early keeps what is left as a plain step, if that is safe.
    dense.add(where(square < 2 * _ENOUGH * tol * tol, 1.0, 0.0), residual, step)


@helper
def _move(samples: Block, count: int, frame: Block, step: Block, work: Block) -> None:
    """G ← G exp(step / 2), and B ← exp(−step / 2) B."""
    dense.scale(step, full(-0.5), full(0.0), work)
    backward = exponential(work, True)[0]
    for sample in range(count):
        b = block_at(samples, 2 * sample)
        dense.multiply(backward, b, step)
        dense.copy(step, b)
    dense.set_identity(step, full(1.0))
    dense.solve(backward, step)
    dense.multiply(frame, step, work)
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
        residual, step = block_at(frame, 1), block_at(frame, 2)
        work = block_at(frame, 3)
        samples = block_at(work, EXPONENTIAL_BLOCKS)
        shares, report = real_block(block_at(samples, 2 * count)), real_block(work)
        for start in range(0, queries, WIDTH):
            for lane in range(WIDTH):
                row = np.uintp(min(start + lane, queries - 1))
                for sample in range(count):
                    b = block_at(samples, 2 * sample)
                    index = np.uintp(indices[row, sample])
                    shares.data[sample * WIDTH + lane] = weights[row, sample]
                    for entry in range(factors.shape[1]):
                        b.data[entry * WIDTH + lane] = factors[index, np.uintp(entry)]
            _initialize(samples, shares, count, frame, work)
            live = full(0.0) < 1.0
            norm, taken = full(np.inf), full(0.0)
            for done in range(steps + 1):
                _evaluate(samples, shares, count, residual, work)
                found = sqrt(dense.inner(residual, residual))
                going = live & (found > tol) & (found < norm)
                live, norm = going, where(live, found, norm)
                if done == steps or not any_lane(live):
                    break
                taken += where(live, 1.0, 0.0)
                dense.scale(residual, where(live, 1.0, 0.0), full(0.0), residual)
                _newton_step(samples, count, residual, tol, step, work)
                _move(samples, count, frame, step, work)
            write(frame, frames, start)
            dense.multiply_symmetric(frame, frame, work)
            write(work, means, start)
            report[0], report[1] = norm, taken
            write(report, reports, start)
        release(memory)

    return spd


spd, complex_spd = map(_spd_kernel, WORKSPACES)
