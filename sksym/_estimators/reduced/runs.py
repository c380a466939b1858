"""Compressing each run to its leading modes, and all of those to one joint basis.

A run's proper orthogonal decomposition (POD) is found by Sirovich's method of
snapshots: from the eigenvectors of their Gram matrix.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sksym._arrays import rounding_of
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
# Products with the mass matrix are taken so many entries at a time, to bound memory.
_BLOCK_ENTRIES = 2**23
# A Gram matrix resolves its eigenvalues down to this fraction of the largest, and a
# second pass the singular values.
_RESOLUTION = 1e-10
# A spectrum ends, rather than fades, if its last value is above this share of the run's
# norm, and so many times its rounding noise.
_CLEAR_MODE, _CLEAR_OF_NOISE = 1e-4, 1e3
# Entries within this factor of one can be squared and summed, whatever the mass.
_SAFE_SIZE = 1e50


class _RunPOD(NamedTuple):
    """All that a worker sends back of a run S = U Σ Vᴴ. Zeros pad the k columns."""

    shape: Shape
    modes: Array  # (n, k): U Σ / |S|
    time_modes: Array | None  # (times, k): V, if it was asked for
    size: float  # |S| / √times
    noise: float  # the share of S that is rounding


def compress_runs(
    snapshots: Runs, count: int, earlier: CompressedRuns | None, settings: Settings
) -> CompressedRuns:
    """Keep the leading modes of ``count`` runs, after those of any ``earlier`` ones."""
    mass, rank, workers = settings.inner_product, settings.rank, settings.workers
    pod, sizes, lengths, time_modes = IncrementalPOD(mass, rank), [], [], []
    length = len(earlier.basis) if earlier else 0
    if earlier:
        pod.resume(earlier.basis, earlier.factors, earlier.noise)
        sizes, lengths = [*earlier.sizes], [*earlier.lengths]
        time_modes = [] if earlier.time_modes is None else [*earlier.time_modes]
    task = partial(_decompose, mass, rank + _SPARE_MODES, settings.align != "modes")
    with progress(count, bool(settings.verbose), 0.0) as advance:
        for row, run in enumerate(apply_to_runs(task, snapshots, count, workers)):
            mass.check_length(length := length or run.shape[0])
            check_length(row, run.shape, length)
            lengths.append(run.shape[1])
            _check_times(row, run.shape, lengths[0], settings)
            pod.add(run.modes, run.noise)
            sizes.append(run.size)
            time_modes += [] if run.time_modes is None else [run.time_modes]
            advance()
    basis, factors = pod.finish()
    _check_rank(factors, rank, pod.noise, settings.fills_rank and min(lengths) < rank)
    timed = len(time_modes) == len(lengths) and len(set(lengths)) == 1
    history = np.array(lengths), pod.noise, np.array(time_modes) if timed else None
    return CompressedRuns(basis, factors, np.array(sizes), *history)


def _check_times(row: int, shape: Shape, first: int, settings: Settings) -> None:
    """Refuse a run that is too short for the rank, or unlike the ``first`` in time."""
    (length, times), rank = shape, settings.rank
    if length < rank or (times < rank and not settings.fills_rank):
        raise RunError(
            row,
            f"has {times} snapshots of length {length}, too few for rank={rank}. Lower "
            "the rank, or pass each run as (n, times). Only with kriging and its "
            "covariance, as by default, may the rank exceed the number of snapshots.",
        )
    if settings.align == "times" and times != first:
        raise RunError(
            row,
            f"has {times} snapshots, but the first has {first}, and align='times' "
            "needs the same times in every run. Use align='modes'.",
        )


def _check_rank(factors: Array, rank: int, noise: float, filled: bool) -> None:
    """Refuse a rank that no run reaches, unless their spectra only fade before it.

    One that is ``filled`` from the covariance need only be reached by all together.
    """
    values = np.linalg.svd(factors, compute_uv=False)[:, :rank]
    ranks = np.count_nonzero(values > max(_RESOLUTION, noise), axis=1)
    weakest = values[np.arange(len(values)), ranks - 1]
    ends = (ranks < rank) & (weakest > max(_CLEAR_MODE, _CLEAR_OF_NOISE * noise))
    if ends.all() and not filled:
        raise RunError(
            int(ranks.argmax()),
            f"has only {ranks.max()} independent snapshots and no run has more, so "
            f"rank={rank} is beyond the data. Lower it.",
        )
    if factors.shape[1] < rank:
        raise ValueError(
            f"All the runs together have only {factors.shape[1]} independent snapshots,"
            f" so rank={rank} is beyond the data. Lower it, or add runs."
        )


def _decompose(mass: InnerProduct, width: int, timed: bool, given: Array) -> _RunPOD:
    """Find the ``width`` leading modes of a run, and if ``timed`` those in time too."""
    if not mass.fits(len(given)):  # for the caller to refuse, who knows the other runs
        return _RunPOD(given.shape, np.empty(0), None, 0.0, 0.0)
    (run, scale), rotation = _scale_safely(given), None
    if run.shape[1] > len(run):  # then S = Rᵀ Qᵀ, and Rᵀ has the same modes
        qr = np.linalg.qr(run.T) if timed else (None, np.linalg.qr(run.T, mode="r"))
        rotation, run = qr[0], np.asarray(qr[1]).T
    squares, right = np.linalg.eigh(_gram(run, mass))
    if not (squares[-1] > 0 and squares[0] > -_RESOLUTION * squares[-1]):
        raise RunError(0, f"shows that {NOT_DEFINITE}")
    weak = squares < _RESOLUTION * squares[-1]
    if weak[-width:].any():  # sort these again, without the strong ones
        part = right[:, weak]
        right[:, weak] = part @ np.linalg.eigh(_gram(run, mass, part))[1]
    right = np.pad(right[:, ::-1][:, :width], [(0, 0), (0, max(width - len(right), 0))])
    modes = run @ (right / squares.sum() ** 0.5)
    right = right if rotation is None else rotation.conj() @ right
    size = scale * np.sqrt(squares.sum() / given.shape[1])
    noise = RMS_ROUNDING * rounding_of(given)
    return _RunPOD(given.shape, modes, right if timed else None, size, noise)


def energy_held(mass: InnerProduct, given: Array, basis: Array) -> float:
    """Return the share of a run's squared norm that lies in an orthonormal basis."""
    check_length(0, given.shape, len(basis))
    run = _scale_safely(given)[0]
    weighted = mass.apply_mass(run)
    held = adjoint(basis) @ weighted
    return (np.vdot(held, held) / np.einsum("nt,nt", run.conj(), weighted)).real


def _scale_safely(run: Array) -> tuple[Array, float]:
    """Return a double-precision run whose squares are safe, and its divisor."""
    run = np.asarray(run, complex if np.iscomplexobj(run) else float)
    parts = (run.real, run.imag) if np.iscomplexobj(run) else (run,)
    size = float(max(max(part.max(), -part.min()) for part in parts))
    return (run, 1.0) if 1 / _SAFE_SIZE < size < _SAFE_SIZE else (run / size, size)


def _gram(run: Array, mass: InnerProduct, right: Array | None = None) -> Array:
    """Return the Gram matrix of ``run @ right``, without a copy of the run."""
    if right is None and mass.matrix is None and not np.iscomplexobj(run):
        return run.T @ run
    count = (run if right is None else right).shape[1]
    parts = []
    for block in row_blocks(count, len(run), _BLOCK_ENTRIES):
        columns = run[:, block] if right is None else run @ right[:, block]
        parts.append((run.T @ mass.apply_mass(columns).conj()).conj())
    return np.hstack(parts) if right is None else adjoint(right) @ np.hstack(parts)
