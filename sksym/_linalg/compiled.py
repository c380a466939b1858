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

_MOST_LANES = 12  # of the sixteen


class _Use(NamedTuple):
    """What a kernel spares, and for which sizes."""

    seconds: float  # NumPy's time for one item: a 4×4 matrix, or one weight
    largest: int = 4  # n, for a stack that fills most of the sixteen lanes
    largest_few: int = 4  # n, for a stack of fewer than `_MOST_LANES`
    suits: Callable[[int, int, int], bool] | None = None  # of count, n and width
    overhead: float = 0.0  # NumPy's time for a call of any size
    smallest: int = 1  # n, below which NumPy is done before a kernel has been called


def _fills_lanes(start: int, step: int) -> Callable[[int, int, int], bool]:
    """The gain on LAPACK falls with n, so each matrix more pays for a larger n."""
    return lambda count, n, width: n <= start + step * count


def _suits_means(count: int, n: int, width: int, floats: int = 1) -> bool:
    """A mean's samples must stay in cache, and a few large means would waste lanes."""
    size = floats * width * n**2
    return size <= 20_000 if count >= 8 else size * n <= 16_000


def _suits_vectors(count: int, n: int, width: int) -> bool:
    """The vectors must stay in cache, and a few long sums would waste the lanes."""
    return width * n <= 1000 * min(count, 8)


def _suits_single(count: int, n: int, width: int) -> bool:
    """With more matrices than this, one in each lane is quicker."""
    return count <= (min(4 + n // 8, 8) if n > 12 else 16)


KERNELS = {
    "definite.cholesky": _Use(1e-7, 32, 9),
    "definite.complex_cholesky": _Use(2e-7, 24, 8),
    "definite.complex_distances": _Use(4e-6, 120, 120, suits=_fills_lanes(14, 8)),
    "definite.complex_logarithms": _Use(6e-6, 112, 112, suits=_fills_lanes(2, 7)),
    "definite.distances": _Use(2e-6, 180, 180, suits=_fills_lanes(14, 12)),
    "definite.logarithms": _Use(3e-6, 160, 160, suits=_fills_lanes(6, 9)),
    "exponential.complex_expm": _Use(3e-6, 16, 8),
    "exponential.expm": _Use(1e-6, 20, 9),
    "grid.b_splines": _Use(2e-8),
    "inertia.complex_inspect": _Use(2e-6, 32, 24),
    "inertia.inspect": _Use(1e-6, 32, 24),
    "interpolate.congruence": _Use(1.6e-6, 32, 8),
    "karcher.complex_spd": _Use(3e-5, 16, 16, partial(_suits_means, floats=2)),
    "karcher.spd": _Use(1.6e-5, 20, 20, suits=_suits_means),
    "logarithm.inverse": _Use(1e-6, 16, 9),
    "logarithm.logm": _Use(3e-5, 32, 9),
    "rigid.combine": _Use(1e-7),
    "rigid.polar_factors": _Use(4e-7),
    "rigid.powers": _Use(3e-7),
    "rowwise.complex_eigh": _Use(2e-6, 320, 320, smallest=14),
    "rowwise.eigh": _Use(1e-6, 256, 256, smallest=14),
    "scattered.odd_powers": _Use(4e-9),
    "scattered.to_interior": _Use(1e-6),
    "single.complex_coordinates": _Use(0.0, 128, 128, _suits_single, overhead=1e-4),
    "single.coordinates": _Use(0.0, 128, 128, suits=_suits_single, overhead=1e-4),
    "spherical.means": _Use(6e-8, 16, 16, _suits_vectors, overhead=1e-4),
    "tridiagonal.eigh": _Use(2e-6, 100, 100, suits=_fills_lanes(6, 9)),
}


def find_kernel(
    name: str, count: int, n: int = 4, width: int = 1, numbers: str = "f"
) -> Kernel | None:
    """Return a kernel for ``count`` results, or None to stay with NumPy.

    Each result combines ``width`` items. If those are matrices, they are n×n.
    ``numbers`` is their dtype's kind. Only some kernels have a complex version.
    """
    if numbers == "c" and (name := name.replace(".", ".complex_")) not in KERNELS:
        return None
    seconds = _numpy_seconds(name, count, n, width)
    return _kernels.load(name, seconds) if seconds else None


def stack_kernel(name: str, a: Array) -> Kernel | None:
    """Like `find_kernel`, for one result from each matrix of a stack."""
    n = a.shape[-1]
    return find_kernel(name, a.size // (n * n), n, 1, a.dtype.kind)


@lru_cache  # a live loop asks the same again and again
def _numpy_seconds(name: str, count: int, n: int, width: int) -> float:
    """Return the time that the kernel would spare, or zero if it does not suit."""
    seconds, largest, largest_few, suits, overhead, smallest = KERNELS[name]
    fits = count and smallest <= n <= (largest if count >= _MOST_LANES else largest_few)
    if not fits or (suits and not suits(count, n, width)):
        return 0.0
    return overhead + seconds * count * width * (n / 4) ** 2


def as_rows(a: Array) -> Array:
    """Flatten each matrix of a stack, as kernels take them: as a row of floats."""
    rows = a.reshape(-1, a.shape[-2] * a.shape[-1])
    return np.ascontiguousarray(rows).view(float) if a.dtype.kind == "c" else rows


def map_matrices(kernel: Kernel, a: Array) -> Array:
    """Run a kernel that makes one matrix of each."""
    result = np.empty(a.shape, np.promote_types(a.dtype, float))
    kernel(as_rows(a), a.shape[-1], as_rows(result))
    return result
