"""Compressing each run to its leading modes, and all of those to one joint basis.

A run's proper orthogonal decomposition (POD) is found by Sirovich's method of
snapshots: from the eigenvectors of their Gram matrix.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sksym._arrays import rounding_of
from sksym._estimators.reduced.factors import stack_padded
from sksym._estimators.reduced.incremental_pod import IncrementalPOD
from sksym._estimators.reduced.loading import (
    RunError,
    Runs,
    apply_to_runs,
    check_length,
)
from sksym._estimators.reduced.state import CompressedRuns, Settings
from sksym._linalg.basic import adjoint
from sksym._linalg.blocking import row_blocks
from sksym._linalg.factored_basis import NOT_DEFINITE, RMS_ROUNDING
from sksym._linalg.inner_product import InnerProduct
from sksym._parallel.progress import progress
from sksym._typing import Array, Shape

# Modes beyond the rank let those that cross it come and go smoothly.
_SPARE_MODES = 4
# The most entries of a product with the mass matrix that are in memory at once.
_BLOCK_ENTRIES = 2**23
# A Gram matrix resolves its eigenvalues down to this fraction of the largest. A second
# pass, over the weak modes alone, resolves the singular values as far.
_RESOLUTION = 1e-10
# A spectrum that stops at a value above this share of the run's norm has ended. One
# that stops lower has only faded into rounding.
_CLEAR_MODE_SHARE = 1e-4
# In single precision, that last value must also be this many times the rounding.
_CLEAR_MODE_OVER_NOISE = 1e3
# Entries within this factor of one can be squared and summed, whatever the mass.
_SAFE_SIZE = 1e50


class _RunPOD(NamedTuple):
    """All that a worker sends back of a run S = U Σ Vᴴ. Zeros pad the k columns."""

    shape: Shape
    modes: Array  # (n, k): U Σ / |S|
    time_modes: Array | None = None  # (times, k): V, if it was asked for
    rank: int = 1  # as it was given, or the least that holds the run's share of energy
    size: float = 0.0  # |S| / √times
    noise: float = 0.0  # the share of S that is rounding


class _RunCollector:
    """Checks each decomposed run against the others, and adds it to the joint basis."""

    def __init__(self, settings: Settings, earlier: CompressedRuns | None) -> None:
        self._settings = settings
        self._pod = IncrementalPOD(settings.inner_product)
        self._rank = settings.least_rank
        self._unknowns = 0  # until the first run shows their number
        self._sizes: list[float] = []
        self._lengths: list[int] = []
        self._time_modes: list[Array] = []
        if earlier is not None:
            self._resume(earlier)

    def _resume(self, earlier: CompressedRuns) -> None:
        self._pod.resume(earlier.basis, earlier.factors, earlier.noise)
        self._rank = earlier.rank
        self._unknowns = len(earlier.basis)
        self._sizes.extend(earlier.sizes)
        self._lengths.extend(earlier.lengths)
        if earlier.time_modes is not None:
            self._time_modes.extend(earlier.time_modes)

    def add(self, row: int, run: _RunPOD) -> None:
        unknowns, times = run.shape
        self._unknowns = self._unknowns or unknowns
        self._lengths.append(times)

        self._settings.inner_product.check_length(self._unknowns)
        check_length(row, run.shape, self._unknowns)
        _check_times(row, run.shape, self._lengths[0], self._settings)

        self._rank = max(self._rank, run.rank)
        self._pod.add(run.modes, run.noise, self._rank)
        self._sizes.append(run.size)
        if run.time_modes is not None:
            self._time_modes.append(run.time_modes)

    def finish(self) -> CompressedRuns:
        rank = self._rank
        basis, factors = self._pod.finish(rank)
        filled = self._settings.fills_rank and min(self._lengths) < rank
        if not filled:
            _check_own_ranks(factors, rank, self._pod.noise)
        _check_joint_rank(factors, rank)

        time_modes = None
        all_timed = len(self._time_modes) == len(self._lengths)
        if all_timed and len(set(self._lengths)) == 1:
            time_modes = stack_padded(self._time_modes)

        return CompressedRuns(
            basis=basis,
            factors=factors,
            sizes=np.array(self._sizes),
            lengths=np.array(self._lengths),
            noise=self._pod.noise,
            time_modes=time_modes,
            rank=rank,
        )


def compress_runs(
    snapshots: Runs, count: int, earlier: CompressedRuns | None, settings: Settings
) -> CompressedRuns:
    """Keep the leading modes of ``count`` runs, after those of any ``earlier`` ones."""
    collector = _RunCollector(settings, earlier)
    task = partial(
        _decompose,
        mass=settings.inner_product,
        least_rank=settings.least_rank,
        energy_share=settings.energy_share,
        timed=settings.align != "modes",
    )

    with progress(count, bool(settings.verbose), 0.0) as advance:
        runs = apply_to_runs(task, snapshots, count, settings.workers)
        for row, run in enumerate(runs):
            collector.add(row, run)
            advance()
    return collector.finish()


def _check_times(row: int, shape: Shape, first_times: int, settings: Settings) -> None:
    """Refuse a run that is too short for the rank, or unlike the first in time."""
    length, times = shape
    rank = settings.least_rank
    if length < rank or (times < rank and not settings.fills_rank):
        raise RunError(
            row,
            f"has {times} snapshots of length {length}, too few for rank={rank}. Lower "
            "the rank, or pass each run as (n, times). Only with kriging and its "
            "covariance, as by default, may the rank exceed the number of snapshots.",
        )
    if settings.align == "times" and times != first_times:
        raise RunError(
            row,
            f"has {times} snapshots, but the first has {first_times}, and "
            "align='times' needs the same times in every run. Use align='modes'.",
        )


def _check_own_ranks(factors: Array, rank: int, noise: float) -> None:
    """Refuse a rank that no run reaches, unless their spectra only fade before it."""
    values = np.linalg.svd(factors, compute_uv=False)[:, :rank]
    ranks = np.count_nonzero(values > max(_RESOLUTION, noise), axis=1)
    weakest = values[np.arange(len(values)), ranks - 1]

    clear_value = max(_CLEAR_MODE_SHARE, _CLEAR_MODE_OVER_NOISE * noise)
    ends_early = (ranks < rank) & (weakest > clear_value)
    if ends_early.all():
        raise RunError(
            int(ranks.argmax()),
            f"has only {ranks.max()} independent snapshots and no run has more, so "
            f"rank={rank} is beyond the data. Lower it.",
        )


def _check_joint_rank(factors: Array, rank: int) -> None:
    if factors.shape[1] < rank:
        raise ValueError(
            f"All the runs together have only {factors.shape[1]} independent snapshots,"
            f" so rank={rank} is beyond the data. Lower it, or add runs."
        )


def _decompose(
    given: Array,
    *,
    mass: InnerProduct,
    least_rank: int,
    energy_share: float | None,
    timed: bool,
) -> _RunPOD:
    """Find the leading modes of a run, and if ``timed`` those in time too."""
    if not mass.fits(len(given)):  # for the caller to refuse, who knows the other runs
        return _RunPOD(shape=given.shape, modes=np.empty(0))

    run, scale = _scale_safely(given)
    run, rotation = _with_fewer_snapshots(run, timed)
    squares, vectors = np.linalg.eigh(_gram(run, mass))
    if not (squares[-1] > 0 and squares[0] > -_RESOLUTION * squares[-1]):
        raise RunError(0, f"shows that {NOT_DEFINITE}")

    rank = least_rank if energy_share is None else _rank_holding(squares, energy_share)
    right = _leading_vectors(run, mass, squares, vectors, rank + _SPARE_MODES)
    energy = squares.sum()
    modes = run @ (right / energy**0.5)
    if rotation is not None:
        right = rotation.conj() @ right

    return _RunPOD(
        shape=given.shape,
        modes=modes,
        time_modes=right if timed else None,
        rank=rank,
        size=scale * np.sqrt(energy / given.shape[1]),
        noise=RMS_ROUNDING * rounding_of(given),
    )


def _with_fewer_snapshots(run: Array, timed: bool) -> tuple[Array, Array | None]:
    """Return a run with the same modes, and no more snapshots than unknowns.

    A wider run is S = Rᵀ Qᵀ. This returns Rᵀ, and Q if the modes in time are wanted.
    """
    length, times = run.shape
    if times <= length:
        return run, None
    if not timed:
        return np.asarray(np.linalg.qr(run.T, mode="r")).T, None
    rotation, triangle = np.linalg.qr(run.T)
    return triangle.T, rotation


def _rank_holding(squares: Array, share: float) -> int:
    """Return the fewest of these rising squares that make up a share of their sum."""
    left_out = squares.cumsum()
    return int(np.count_nonzero(left_out > (1 - share) * left_out[-1]))


def _leading_vectors(
    run: Array, mass: InnerProduct, squares: Array, vectors: Array, width: int
) -> Array:
    """Return ``width`` right singular vectors, given the Gram matrix's eigenpairs.

    Zeros stand for those that the run lacks.
    """
    # The strong modes' rounding has mixed up the weak ones, so sort those again alone.
    weak = squares < _RESOLUTION * squares[-1]
    if weak[-width:].any():
        mixed = vectors[:, weak]
        _, unmixing = np.linalg.eigh(_gram(run, mass, mixed))
        vectors[:, weak] = mixed @ unmixing

    leading = vectors[:, ::-1][:, :width]
    padding = width - leading.shape[1]
    return np.pad(leading, [(0, 0), (0, padding)])


def energy_held(mass: InnerProduct, given: Array, basis: Array) -> float:
    """Return the share of a run's squared norm that lies in an orthonormal basis."""
    check_length(0, given.shape, len(basis))
    run, _ = _scale_safely(given)
    weighted = mass.apply_mass(run)
    coordinates = adjoint(basis) @ weighted

    held = np.vdot(coordinates, coordinates)
    total = np.einsum("nt,nt", run.conj(), weighted)
    return (held / total).real


def _scale_safely(run: Array) -> tuple[Array, float]:
    """Return a double-precision run whose squares are safe, and its divisor."""
    if np.iscomplexobj(run):
        run = np.asarray(run, complex)
        size = max(_largest_entry(run.real), _largest_entry(run.imag))
    else:
        run = np.asarray(run, float)
        size = _largest_entry(run)

    if 1 / _SAFE_SIZE < size < _SAFE_SIZE:
        return run, 1.0
    return run / size, size


def _largest_entry(array: Array) -> float:
    """Return the largest absolute value, without a copy of the array."""
    return float(max(array.max(), -array.min()))


def _gram(run: Array, mass: InnerProduct, right: Array | None = None) -> Array:
    """Return the Gram matrix of ``run @ right``, without a copy of the run."""
    if right is None and mass.matrix is None and not np.iscomplexobj(run):
        return run.T @ run  # for which BLAS does half the work

    count = run.shape[1] if right is None else right.shape[1]
    parts = []
    for block in row_blocks(count, len(run), _BLOCK_ENTRIES):
        columns = run[:, block] if right is None else run @ right[:, block]
        parts.append((run.T @ mass.apply_mass(columns).conj()).conj())

    products = np.hstack(parts)
    return products if right is None else adjoint(right) @ products
