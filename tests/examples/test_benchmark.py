"""The benchmark, at a small size."""

import sys

import pytest

from tests.process import EXAMPLES, run


def test_the_benchmark_runs_and_agrees_with_its_peers(tmp_path):
    for package in ("pyriemann", "pymanopt", "numba"):
        pytest.importorskip(package)
    options = "--size", 0.001, "--repeats", 1, "--chart", tmp_path / "speed.png"
    output = run(sys.executable, EXAMPLES / "benchmarks" / "run.py", *options)
    assert "| 8 | One small call" in output
    assert "| n, predict_coordinates" in output
    assert (tmp_path / "speed.png").exists()
