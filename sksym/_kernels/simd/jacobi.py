"""Eigenproblems of B Bᴴ across lanes, by one-sided Jacobi rotations of B.

Small eigenvalues come out to high relative accuracy, and a factor that is nearly
orthogonal already needs hardly any work.
"""

import numpy as np

from sksym._kernels.compiler import helper
from sksym._kernels.simd.blocks import Block
from sksym._kernels.simd.lanes import (
    Lanes,
    Mask,
    absolute,
    any_lane,
    conj,
    copysign,
    full,
    maximum,
    real,
    sqrt,
    where,
)

# Columns are orthogonal once their squared cosine is n times this: a few √n ε, squared.
_SQUARED_COSINE = 1e-30
# Convergence is quadratic, so a matrix that needs this many sweeps has failed.
_MOST_SWEEPS = 40


@helper
def _rotation(
    left: Lanes, right: Lanes, overlap: Lanes, squared_overlap: Lanes, wanted: Mask
) -> tuple[Lanes, Lanes]:
    """Return the cosine and sine that make two columns orthogonal, where ``wanted``.

    ``left`` and ``right`` are their squared norms, and ``overlap`` their inner product.
    """
    half_gap = 0.5 * (right - left)
    root = sqrt(half_gap * half_gap + squared_overlap)
    adjacent = half_gap + copysign(root, half_gap)  # the tangent is overlap / adjacent
    reciprocal = 1.0 / sqrt(adjacent * adjacent + squared_overlap)
    cosine = where(wanted, adjacent * reciprocal, 1.0)
    sine = where(wanted, overlap * reciprocal, 0.0)
    return cosine, sine


@helper
def orthogonalize(b: Block, values: Block, graded: bool, turned: bool) -> None:
    """Rotate the columns of b until orthogonal; ``values`` gets their squared norms.

    b bᴴ is unchanged, so the columns are then its eigenvectors. ``graded`` asks for
    even their tiny entries to be right, which may take one more sweep. A ``turned``
    block holds bᴴ, whose rows are quicker to rotate if it is large.
    """
    n = b.n
    down, across = (1, n) if turned else (n, 1)
    threshold = n * _SQUARED_COSINE
    pairs = n * (n - 1) // 2

    settled = 0  # pairs in a row that needed no rotation
    for _ in range(_MOST_SWEEPS):
        for i in range(n - 1):
            for j in range(i + 1, n):
                if settled == pairs:
                    break
                first = i * across
                second = j * across

                left = full(0.0)
                right = full(0.0)
                overlap = full(0.0)
                terms = full(0.0)  # the overlap, if none of its terms cancelled
                for k in range(n):
                    x = b[k * down + first]
                    y = b[k * down + second]
                    left += real(x * conj(x))
                    right += real(y * conj(y))
                    overlap += x * conj(y)
                    terms += absolute(x * conj(y))

                graded_size = maximum(terms, where(left < right, left, right))
                scale = graded_size * graded_size if graded else left * right
                squared_overlap = real(overlap * conj(overlap))
                skewed = squared_overlap > threshold * scale
                if not any_lane(skewed):
                    settled += 1
                    continue

                settled = 0
                cosine, sine = _rotation(left, right, overlap, squared_overlap, skewed)
                for k in range(n):
                    x = b[k * down + first]
                    y = b[k * down + second]
                    b[k * down + first] = cosine * x - sine * y
                    b[k * down + second] = conj(sine) * x + cosine * y
        if settled == pairs:
            break

    for j in range(n):
        total = full(0.0 if settled == pairs else np.nan)
        for k in range(n):
            entry = b[k * down + j * across]
            total += real(entry * conj(entry))
        values[j] = total
