"""The benchmark, at a small size."""

import sys

import pytest

from tests.process import EXAMPLES, run


@pytest.mark.slow
def test_the_benchmark_runs_and_agrees_with_its_peers(tmp_path):
    for package in ("pyriemann", "pymanopt", "numba"):
        pytest.importorskip(package)
    options = "--size", 0.001, "--repeats", 1, "--chart", tmp_path / "speed.png"
    output = run(sys.executable, EXAMPLES / "benchmarks" / "run.py", *options)
    for row in [f"E{k}" for k in (*range(1, 8), *range(9, 13))] + [*"123456789", "2b"]:
        assert f"\n| {row} | " in output
    for row in (
        "R1",
        "M3",
        "S3",
        "Cold cache",
        "Distances among",
        "n, predict_coordinates",
        "Voxels",
    ):
        assert f"\n| {row}" in output
    assert (tmp_path / "speed.png").exists()
