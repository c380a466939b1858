"""Whole scripts in new interpreters: without kernels, and with a cold or warm cache.

    python examples/benchmarks/first_run.py JOB SIZE

runs one of them, and prints the time of its work and a sample of its result.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import NamedTuple

import numpy as np
from joblib import parallel_config
from measure import duration, empty_cache, kernels, print_header, print_row
from workloads import Array, covariances, entrywise, scaled

import sksym

_AGREEMENT = 1e-7  # as for the means in the other tables
_FOLDS = 5
_SAMPLE_ENTRIES = 100  # of a result, by which two runs are compared


def distances(count: int, size: float, n_jobs: int | None = None) -> Array:
    points = covariances(np.random.default_rng(0), scaled(count, size, 8), 22)
    return sksym.pairwise_distances(points, n_jobs=n_jobs)


def distances_under_loky(size: float) -> Array:
    with parallel_config(backend="loky"):
        return distances(400, size, n_jobs=-1)


def distances_on_one_core(size: float) -> Array:
    first_core = min(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [first_core])
    return distances(400, size)


def cross_validation(size: float) -> Array:
    points = covariances(np.random.default_rng(0), scaled(1000, size, 40), 22)
    labels = np.arange(len(points)) % 4
    folds = np.arange(len(points)) % _FOLDS

    model = sksym.NearestMeanClassifier()
    tables = []
    for fold in range(_FOLDS):
        held_out = folds == fold
        model.fit(points[~held_out], labels[~held_out])
        tables.append(model.transform(points[held_out]))
    return np.concatenate(tables)


def tensor_field(size: float) -> Array:
    rng = np.random.default_rng(0)
    sites = np.indices((16, 16, 16)).reshape(3, -1).T
    model = sksym.KarcherMean(shape_functions="linear")
    model.fit(sites, covariances(rng, len(sites), 3))

    queries = rng.uniform(0, 15, (scaled(5 * 10**4, size), 3))
    return model.predict(queries)


JOBS: dict[str, Callable[[float], Array]] = {
    "Distances among 200 SPD 22×22": partial(distances, 200),
    "Among 1,000": partial(distances, 1000),
    "Among 400, under loky on all cores": distances_under_loky,
    "Among 400, on one core": distances_on_one_core,
    "Five folds of NearestMeanClassifier on 1,000": cross_validation,
    "KarcherMean of a 3×3 field at 5·10⁴ queries": tensor_field,
}
if not hasattr(os, "sched_setaffinity"):  # which only Linux has
    del JOBS["Among 400, on one core"]


class Run(NamedTuple):
    whole: float  # the seconds of the script
    work: float  # those of its job, without the imports
    sample: Array


def run_script(job: int, size: float) -> Run:
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, __file__, str(job), str(size)])
    whole = time.perf_counter() - start

    work, sample = json.loads(printed)
    return Run(whole=whole, work=work, sample=np.array(sample))


def plain_and_cold(job: int, size: float) -> tuple[Run, Run]:
    """Run a script without kernels, and then with a cold cache."""
    with kernels("never"):
        plain = run_script(job, size)
    with empty_cache():
        cold = run_script(job, size)

    if not entrywise(cold.sample, plain.sample) <= _AGREEMENT:
        raise SystemExit(f"{list(JOBS)[job]}: the results differ with a cold cache.")
    return plain, cold


def print_job(job: int, size: float) -> None:
    rounds = 3 if size >= 1 else 1
    pairs = [plain_and_cold(job, size) for _ in range(rounds)]
    plain_whole = median(plain.whole for plain, _ in pairs)
    plain_work = median(plain.work for plain, _ in pairs)
    cold_whole = median(cold.whole for _, cold in pairs)
    cold_work = median(cold.work for _, cold in pairs)

    with kernels("always"):  # which fills the usual cache
        run_script(job, size)
    warm = run_script(job, size)

    print_row(
        list(JOBS)[job],
        duration(plain_whole),
        duration(cold_whole),
        duration(warm.whole),
        f"{cold_whole / plain_whole:.2f}",
        f"{cold_work / plain_work:.2f}",
    )


def print_first_run(size: float) -> None:
    print_header(
        "Script",
        "NumPy only",
        "Cold cache",
        "Warm cache",
        "Cold, to NumPy only",
        "The same, without the imports",
    )
    # Starting interpreters is slow at any size, so a quick trial has only one job.
    job_count = len(JOBS) if size >= 0.01 else 1
    for job in range(job_count):
        print_job(job, size)


def be_the_script(job: int, size: float) -> None:
    """Do one job, and print what `run_script` reads."""
    function = list(JOBS.values())[job]
    start = time.perf_counter()
    result = function(size).ravel()
    work = time.perf_counter() - start

    stride = len(result) // _SAMPLE_ENTRIES + 1
    print(json.dumps([work, result[::stride].tolist()]))


if __name__ == "__main__":
    be_the_script(job=int(sys.argv[1]), size=float(sys.argv[2]))
