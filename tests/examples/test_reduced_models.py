"""The examples with reduced models and error bars."""

import sys

import numpy as np
import pytest

from tests.process import EXAMPLES, run


def test_reduced_order_model(example):
    by_rank, by_runs, ratios = example("reduced_order_model", "skfem")
    ours, subspaces, nearest, single, best = np.array(list(by_rank.values()))
    assert (best < ours).all()
    assert (ours < 0.6 * np.minimum(nearest, single)).all()
    assert ours[1] < 0.5 * min(nearest[1], single[1])
    assert (np.diff(ours) < 0).all()
    assert ours[-1] < subspaces[-1]
    assert (np.diff(by_runs["PODInterpolator"]) < 0).all()
    assert by_runs["PODInterpolator, next_site"][-1] < by_runs["PODInterpolator"][-1]
    assert np.min([*ratios.values()]) > 0.5


def test_frequency_response(example):
    table, history = example("frequency_response")
    best, ours, *baselines, estimate = np.array(list(table.values()))
    assert (best < ours).all()
    assert (ours < 0.5 * np.array(baselines)).all()
    assert len(history) < 20  # it stopped at the tolerance
    assert estimate[1] < 0.01
    assert ours[1] < 0.01
    assert 0.5 < np.median(history[-1, 0] / history[-1, 1]) < 2


def test_pod_accuracy(example):
    accuracy, estimates = example("pod_accuracy", "smithers")
    for name, table in accuracy.items():
        errors = {method: error for method, (error, _) in table.items()}
        ours = errors["PODInterpolator"]
        assert errors.get("both on auto", 0) < 1.2 * ours
        assert ours < 1.2 * errors.get("Grassmann", np.inf)
        assert ours < errors["nearest runs"]
        share = 1 if name == "elastic block" else 0.5
        assert ours < share * errors["one global basis"]

    # Among resonances the estimate is cautious, and outside the range it is no bound.
    ratio, correlation, *outside = estimates.pop("rod, steady")
    assert 1 < ratio < 3
    assert correlation > 0.6
    assert min(outside) > 0.5

    ratios, correlations, *outside = np.array(list(estimates.values())).T
    assert (np.abs(np.log2(ratios)) < 1).all()
    assert (correlations > 0.6).all()
    assert np.min(outside) > 1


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


@pytest.mark.slow
def test_the_benchmark_of_snapshots_runs():
    output = run(sys.executable, EXAMPLES / "benchmarks" / "snapshots.py", 2000)
    assert "| 2,000 |" in output


@pytest.mark.slow
def test_the_benchmark_of_a_cluster_runs():
    pytest.importorskip("distributed")
    script = EXAMPLES / "benchmarks" / "cluster.py"
    output = run(sys.executable, script, "--length", 500, "--times", 50)
    assert output.count("| 5 MB | 1 MB |") == 2  # the runs, and their modes
