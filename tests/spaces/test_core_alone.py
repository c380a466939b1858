"""A geometry with nothing but the core serves every estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sksym
from sksym.spaces import Space
from sksym.spaces._geometry import Geometry


class Ratios(Geometry):
    """Positive numbers, as 1×1 matrices."""

    shape = tangent_shape = 1, 1

    def origin(self):
        return np.ones(self.shape)

    def project(self, points, rounding):
        return points.copy()

    def move(self, frames, tangents):
        return frames * np.exp(tangents)

    def log(self, frames, data):
        return np.log(data / frames)


class Positive(Space):
    def _build(self):
        return Ratios()


def test_estimators_need_only_the_core(regressor):
    values = np.array([1.0, 4, 16])[:, None, None]
    model = regressor(Positive()).fit([0, 1, 2], values)
    assert_allclose(model.predict([0.5, 1.5]).ravel(), [2, 8])
    features = sksym.TangentTransformer(Positive()).fit_transform(values)
    assert_allclose(features, np.log(values[:, 0]))
    with pytest.raises(ValueError, match=r"Positive\(\) has no derivatives"):
        model.predict_gradient([0.5])
    with pytest.raises(ValueError, match="has no group operations"):
        Positive().symmetry(values[1], values)
