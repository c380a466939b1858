"""The examples with metrics."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose


def test_schwarzschild(example):
    as_published, true = example("schwarzschild")
    assert_allclose(
        as_published, list(sys.modules["schwarzschild"].PUBLISHED.values()), 1e-7
    )
    # For N = 2 and 16, from an independent computation with 6³ Gauss points a cube.
    expected = [
        [1.88340342e-03, 1.42354544e-02, 6.47431568e-05, 8.37520007e-04],
        [2.99870284e-05, 1.77711030e-03, 1.26976538e-07, 1.31659845e-05],
        [1.73260656e-03, 1.47970165e-02, 6.54975048e-05, 8.49919088e-04],
        [2.75355324e-05, 1.84588851e-03, 1.28816138e-07, 1.33574017e-05],
    ]
    assert_allclose(true[:, [0, 3]].reshape(4, 4), expected, 1e-7)
    assert_allclose(np.log2(true[:, 2] / true[:, 3]), [[2, 1, 3, 2]] * 2, atol=0.01)


def test_signature(example):
    found = example("signature")
    assert (found["entry by entry"], found["ManifoldInterpolator"]) == (32, 0)
    assert "no mean exists" in found["KarcherMean"]


def test_ricci(example):
    sizes = example("ricci")
    for degree in (2, 3, 4):
        *_, coarse, fine = sizes[f"degree {degree}"]
        assert np.log2(coarse / fine) == pytest.approx(degree - 1, abs=0.15)
    cubic, quintic = (sizes[f"Spline({k}) on the sites of degree 2"] for k in (3, 5))
    assert cubic[-1] < 0.1 * sizes["degree 2"][-1]
    assert quintic[-1] < sizes["degree 4"][-1]  # which has eight times the sites
