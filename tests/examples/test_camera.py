"""The example that resamples rotations."""

import numpy as np


def test_camera_rotations(example):
    apart, errors = example("camera_rotations")
    assert min(apart) < 20 and max(apart) > 125
    ratios = np.divide(errors["sksym Spline"], errors["RotationSpline"])
    assert (ratios < np.where(np.less(apart, 60), 0.5, 1)).all()
    assert (np.divide(errors["RotationSpline"], errors["Slerp"]) < 1).all()
