"""The guide to adding a space is true, and four methods serve every estimator."""

import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sksym
from sksym.spaces import Power, Product, Space
from sksym.spaces._geometry import Geometry
from tests.cases import CASES
from tests.hyperbolic import HyperbolicGeometry, HyperbolicPlane, lift
from tests.process import ROOT
from tests.spaces import test_conformance as conformance
from tests.stored import models

MINKOWSKI = np.array([1, -1, -1])


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def test_the_guide_quotes_the_code_that_is_tested():
    guide = read("docs/contributing.md")
    _, code = read("tests/hyperbolic.py").split("\n\n", 1)
    assert f"```python\n{code}```" in guide

    (entry,) = re.findall(r"^```py\n(CASES.*?)^```$", guide, re.S | re.M)
    assert entry in read("tests/cases.py")


@pytest.mark.parametrize("start", [0, 1, 2, 3, 6])
def test_distances_do_not_depend_on_the_way_to_the_origin(start):
    """Two points, one apart on a line through the origin, and a third beside them."""
    times = np.array([start, start + 1])
    a, b = np.c_[np.cosh(times), np.sinh(times), [0, 0]]
    beside = np.cosh(0.5) * a + np.sinh(0.5) * np.array([0, 0, 1])
    assert_allclose(HyperbolicPlane().distance(a, [b, beside]), [1, 0.5], rtol=1e-9)


def test_the_mean_of_two_points_is_along_their_sum(rng):
    points = lift(3 * rng.normal(size=(2, 2)))
    total = points.sum(axis=0)
    expected = total / np.sqrt(total**2 @ MINKOWSKI)
    assert_allclose(sksym.karcher_mean(points, space=HyperbolicPlane()), expected)


@pytest.mark.parametrize("point", [[1, 1, 0], [-1, 0, 0]])
def test_a_point_off_the_space_is_named(point):
    with pytest.raises(ValueError, match="Sample 1 is off the hyperboloid"):
        sksym.karcher_mean([[1, 0, 0], point], space=HyperbolicPlane())


@pytest.mark.parametrize(
    "space",
    [HyperbolicPlane(), Power(HyperbolicPlane()), Product([HyperbolicPlane()] * 2)],
    ids=["extra axis", "power", "product"],
)
def test_a_new_space_can_be_a_factor(space, regressor, rng):
    values = lift(rng.normal(size=(3, 2, 2)))
    layout = (6,) if isinstance(space, Product) else (2, 3)
    model = regressor(space).fit([0, 1, 2], values.reshape(3, *layout))
    found = model.predict([0.4]).reshape(2, 3)
    for factor in range(2):
        alone = regressor(HyperbolicPlane()).fit([0, 1, 2], values[:, factor])
        assert_allclose(found[factor], alone.predict([0.4])[0], atol=1e-9)
    with pytest.raises(ValueError, match="has no derivatives"):
        model.predict_gradient([0.4])


class AmbientGeometry(HyperbolicGeometry):
    """The textbook's formulas, whose tangents are longer far from the origin."""

    tangent_shape = (3,)

    def move(self, frames, tangents):
        lengths = np.sqrt(-(tangents**2) @ MINKOWSKI)[..., None]
        return np.cosh(lengths) * frames + np.sinh(lengths) / lengths * tangents

    def log(self, frames, data):
        cosh = ((frames * data) @ MINKOWSKI)[..., None]
        return np.arccosh(cosh) / np.sqrt(cosh**2 - 1) * (data - cosh * frames)


class UnscaledGeometry(HyperbolicGeometry):
    """Two coordinates, but in a basis that is orthonormal only at the origin."""

    def move(self, frames, tangents):
        return super().move(frames, tangents / frames[..., :1])

    def log(self, frames, data):
        return super().log(frames, data) * frames[..., :1]


@pytest.mark.parametrize("geometry", [AmbientGeometry, UnscaledGeometry])
def test_the_conformance_suite_catches_other_conventions_for_tangents(geometry, rng):
    class Mistaken(Space):
        def _build(self):
            return geometry()

    case = replace(CASES["hyperbolic-plane"], space=Mistaken())
    with pytest.raises(AssertionError, match="same length in every frame"):
        conformance.test_a_tangent_has_the_same_length_in_every_frame(case, rng)


@pytest.mark.parametrize("shape", [(1,), (1, 1), (2, 1, 2)])
def test_points_may_have_any_number_of_axes(shape, regressor):
    class Ratios(Geometry):
        def __init__(self):
            self.shape = self.tangent_shape = shape

        def origin(self):
            return np.ones(shape)

        def project(self, points, rounding):
            return points.copy()

        def move(self, frames, tangents):
            return frames * np.exp(tangents)

        def log(self, frames, data):
            return np.log(data / frames)

    class Positive(Space):
        def _build(self):
            return Ratios()

    ones = np.ones(shape)
    values = np.multiply.outer([1.0, 4, 16], ones)
    model = regressor(Positive()).fit([0, 1, 2], values)
    assert_allclose(model.predict([0.5, 1.5]), [2 * ones, 8 * ones])
    assert_allclose(Positive().distance(ones, np.e * ones), np.sqrt(ones.size))
    features = sksym.TangentTransformer(Positive()).fit_transform(values)
    assert_allclose(features, np.log(values).reshape(3, -1))


class TestStoringModels:
    @pytest.fixture
    def folder(self, tmp_path, monkeypatch):
        """Where `main` puts two small models, in a format that is not released."""
        model = sksym.ManifoldInterpolator().fit([0, 1], [2, 4])
        listed = [(name, model, {"predict": [[0.5]]}) for name in ("old", "new")]
        monkeypatch.setattr(models, "models", lambda: listed)
        monkeypatch.setattr(models, "FOLDER", tmp_path)
        monkeypatch.setattr(models, "FORMAT", models.LAST_RELEASED_FORMAT + 1)
        return tmp_path / f"format_{models.FORMAT}"

    def test_only_missing_files_are_written(self, folder):
        models.main()
        (folder / "old.pickle").write_bytes(b"kept")
        stored = (folder / "new.pickle").read_bytes()
        (folder / "new.pickle").unlink()

        models.main()
        assert (folder / "old.pickle").read_bytes() == b"kept"
        assert (folder / "new.pickle").read_bytes() == stored

    def test_a_released_format_is_left_alone(self, folder, monkeypatch):
        monkeypatch.setattr(models, "LAST_RELEASED_FORMAT", models.FORMAT)
        with pytest.raises(SystemExit, match="Raise FORMAT"):
            models.main()
        assert not folder.exists()
