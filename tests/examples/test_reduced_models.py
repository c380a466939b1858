"""The examples with reduced models and error bars."""

import sys

import numpy as np

from tests.process import EXAMPLES, run


def test_reduced_order_model(example):
    by_rank, by_runs = example("reduced_order_model", "skfem")
    ours, subspaces, nearest, single, best = np.array(list(by_rank.values()))
    assert (best < ours).all()
    assert (ours < 0.6 * np.minimum(nearest, single)).all()
    assert ours[1] < 0.5 * min(nearest[1], single[1])
    assert (np.diff(ours) < 0).all()
    assert ours[-1] < subspaces[-1]
    assert (np.diff(by_runs["PODInterpolator"]) < 0).all()
    assert by_runs["PODInterpolator, next_site"][-1] < by_runs["PODInterpolator"][-1]


def test_pymor_model(example):
    errors = example("pymor_model", "pymor")
    assert errors["predicted basis"][0] < 0.5 * errors["one global basis"][0]
    assert errors["predicted basis"][1] < 0.03


def test_veering(example):
    ours, direct = example("veering").values()
    assert ours[1] < 0.005
    assert ours[0] < direct[0] / 10


def test_error_bars(example):
    (bars,), (errors,), (default,) = example("error_bars").values()
    assert 0.5 < bars / errors < 2
    assert errors < 0.5 * default


def test_gaussian_process(example):
    errors = example("gaussian_process")
    assert min(errors, key=errors.get) == "Gaussian process"


def test_the_benchmark_of_snapshots_runs():
    output = run(sys.executable, EXAMPLES / "benchmarks" / "snapshots.py", 2000)
    assert "| 2,000 |" in output
