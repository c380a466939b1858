"""Which compiled kernel suits a call: the one table of their limits and costs.

No other module loads a kernel. The limits are about where the NumPy version, with
LAPACK behind it, becomes the quicker. The costs need only be right to a factor of a
few, since they decide how soon a kernel is fetched, and never a result.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from sksym import _kernels
from sksym._kernels import Kernel
from sksym._typing import Array

# A kernel works on sixteen matrices at once. A stack of this many fills most lanes.
_FEWEST_FOR_FULL_LANES = 12
# From this many sums, half of the lanes are busy, and only the cache limits their size.
_HALF_OF_LANES = 8
# The floats of one mean's matrices, which must stay in cache for all the lanes.
_MOST_CACHED_FLOATS = 20_000
# With idle lanes, LAPACK wins once a mean's floats times n, its work, exceed this.
_MOST_WORK_FOR_FEW_MEANS = 16_000
# The floats of one sum of vectors that each busy lane pays for.
_VECTOR_FLOATS_PER_LANE = 1000
# Up to this n, the time of a short stack is mostly the overhead of its several calls.
_LARGEST_SMALL_MATRIX = 12
# One call that takes small matrices in turn wins until they would fill every lane.
_MOST_SMALL_SINGLES = 16
# Larger matrices are taken in turn if they would fill only a quarter of the lanes.
_BASE_LARGE_SINGLES = 4
# Longer rows fill a single matrix's lanes better, so these rows allow one matrix more.
_ROWS_PER_FURTHER_SINGLE = 8


class _Use(NamedTuple):
    """What a kernel spares, and for which sizes."""

    seconds: float  # NumPy's time for one item: a 4×4 matrix, or one weight
    largest: int = 4  # n, for a stack that fills most of the lanes
    largest_few: int = 4  # n, for a shorter stack
    suits: Callable[[int, int, int], bool] | None = None  # of count, n and width
    overhead: float = 0.0  # NumPy's time for a call of any size
    smallest: int = 1  # n, below which NumPy is done before a kernel has been called


def _fills_lanes(base: int, per_matrix: int) -> Callable[[int, int, int], bool]:
    """The gain on LAPACK falls with n, so each matrix more pays for a larger n."""
    return lambda count, n, width: n <= base + per_matrix * count


def _suits_means(count: int, n: int, width: int, floats_per_entry: int = 1) -> bool:
    """A mean's samples must stay in cache, and a few large means would waste lanes."""
    floats = floats_per_entry * width * n**2
    if count >= _HALF_OF_LANES:
        return floats <= _MOST_CACHED_FLOATS
    return floats * n <= _MOST_WORK_FOR_FEW_MEANS


def _suits_vectors(count: int, n: int, width: int) -> bool:
    """The vectors must stay in cache, and a few long sums would waste the lanes."""
    return width * n <= _VECTOR_FLOATS_PER_LANE * min(count, _HALF_OF_LANES)


def _suits_single(count: int, n: int, width: int) -> bool:
    """Matrices are taken one by one while that beats a lane for each."""
    if n <= _LARGEST_SMALL_MATRIX:
        return count <= _MOST_SMALL_SINGLES
    most = _BASE_LARGE_SINGLES + n // _ROWS_PER_FURTHER_SINGLE
    return count <= min(most, _HALF_OF_LANES)


KERNELS = {
    "definite.cholesky": _Use(1e-7, largest=32, largest_few=9),
    "definite.complex_cholesky": _Use(2e-7, largest=24, largest_few=8),
    "definite.complex_distances": _Use(
        4e-6, largest=120, largest_few=120, suits=_fills_lanes(base=14, per_matrix=8)
    ),
    "definite.complex_logarithms": _Use(
        6e-6, largest=112, largest_few=112, suits=_fills_lanes(base=2, per_matrix=7)
    ),
    "definite.distances": _Use(
        2e-6, largest=180, largest_few=180, suits=_fills_lanes(base=14, per_matrix=12)
    ),
    "definite.logarithms": _Use(
        3e-6, largest=160, largest_few=160, suits=_fills_lanes(base=6, per_matrix=9)
    ),
    "exponential.complex_expm": _Use(3e-6, largest=16, largest_few=8),
    "exponential.expm": _Use(1e-6, largest=20, largest_few=9),
    "grid.b_splines": _Use(2e-8),
    "inertia.complex_inspect": _Use(2e-6, largest=32, largest_few=24),
    "inertia.inspect": _Use(1e-6, largest=32, largest_few=24),
    "interpolate.congruence": _Use(1.6e-6, largest=32, largest_few=8),
    "karcher.complex_spd": _Use(
        3e-5,
        largest=16,
        largest_few=16,
        suits=partial(_suits_means, floats_per_entry=2),
    ),
    "karcher.spd": _Use(1.6e-5, largest=20, largest_few=20, suits=_suits_means),
    "logarithm.inverse": _Use(1e-6, largest=16, largest_few=9),
    "logarithm.logm": _Use(3e-5, largest=32, largest_few=9),
    "rigid.combine": _Use(1e-7),
    "rigid.polar_factors": _Use(4e-7),
    "rigid.powers": _Use(3e-7),
    "rowwise.complex_eigh": _Use(2e-6, largest=320, largest_few=320, smallest=14),
    "rowwise.eigh": _Use(1e-6, largest=256, largest_few=256, smallest=14),
    "scattered.odd_powers": _Use(4e-9),
    "scattered.to_interior": _Use(1e-6),
    "single.complex_coordinates": _Use(
        0.0, largest=128, largest_few=128, suits=_suits_single, overhead=1e-4
    ),
    "single.coordinates": _Use(
        0.0, largest=128, largest_few=128, suits=_suits_single, overhead=1e-4
    ),
    "spherical.means": _Use(
        6e-8, largest=16, largest_few=16, suits=_suits_vectors, overhead=1e-4
    ),
    "tridiagonal.eigh": _Use(
        2e-6, largest=100, largest_few=100, suits=_fills_lanes(base=6, per_matrix=9)
    ),
}


def find_kernel(
    name: str, count: int, n: int = 4, width: int = 1, numbers: str = "f"
) -> Kernel | None:
    """Return a kernel for ``count`` results, or None to stay with NumPy.

    Each result combines ``width`` items. If those are matrices, they are n×n.
    ``numbers`` is their dtype's kind. Only some kernels have a complex version.
    """
    if numbers == "c":
        name = name.replace(".", ".complex_")
        if name not in KERNELS:
            return None

    seconds = _numpy_seconds(name, count, n, width)
    if not seconds:
        return None
    return _kernels.load(name, seconds)


def stack_kernel(name: str, a: Array) -> Kernel | None:
    """Like `find_kernel`, for one result from each matrix of a stack."""
    n = a.shape[-1]
    return find_kernel(name, a.size // (n * n), n, 1, a.dtype.kind)


@lru_cache  # a live loop asks the same again and again
def _numpy_seconds(name: str, count: int, n: int, width: int) -> float:
    """Return the time that the kernel would spare, or zero if it does not suit."""
    use = KERNELS[name]
    largest = use.largest if count >= _FEWEST_FOR_FULL_LANES else use.largest_few
    if count == 0 or not use.smallest <= n <= largest:
        return 0.0
    if use.suits and not use.suits(count, n, width):
        return 0.0
    return use.overhead + use.seconds * count * width * (n / 4) ** 2


def as_rows(a: Array) -> Array:
    """Flatten each matrix of a stack, as kernels take them: as a row of floats."""
    rows = a.reshape(-1, a.shape[-2] * a.shape[-1])
    if a.dtype.kind == "c":
        return np.ascontiguousarray(rows).view(float)
    return rows


def map_matrices(kernel: Kernel, a: Array) -> Array:
    """Run a kernel that makes one matrix of each."""
    result = np.empty(a.shape, np.promote_types(a.dtype, float))
    kernel(as_rows(a), a.shape[-1], as_rows(result))
    return result
