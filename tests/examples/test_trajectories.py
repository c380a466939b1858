import pytest


def test_trajectories(example):
    errors = example("trajectories")
    mean, largest = ({name: row[k] for name, row in errors.items()} for k in (0, 1))
    assert largest["entry by entry"] > 90
    assert errors["quaternion"] == pytest.approx(errors["SciPy's Slerp"], rel=1e-9)
    assert mean["quaternion"] > 5 * mean["quaternion, spline"]
    assert mean["split"] > 5 * mean["screw"] > 25 * mean["screw, spline"]
