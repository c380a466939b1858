"""What every space must do."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sksym import KarcherMean, TangentTransformer
from tests.cases import REFUSALS

pytestmark = pytest.mark.usefixtures("path")


def is_exact(case):
    return case.space.get_params().get("retraction", "exp") == "exp"


def test_exp_and_log_undo_each_other(case, rng):
    reference, *points = case.points(rng, 6)
    tangents = case.space.log(reference, points)
    back = case.space.exp(reference, tangents)
    case.assert_on_space(back)
    case.assert_close(back, points, 1e-13)
    halfway = case.space.exp(reference, tangents / 2)
    assert_allclose(case.space.log(reference, halfway), tangents / 2, atol=1e-13)
    assert_allclose(case.space.log(reference, reference), 0, atol=1e-14)


def test_stacks_broadcast(case, rng):
    a, b = case.points(rng, 2), case.points(rng, 3)
    logs = case.space.log(a[:, None], b)
    distances = case.space.distance(a[:, None], b)
    for i, j in np.ndindex(2, 3):
        assert_allclose(logs[i, j], case.space.log(a[i], b[j]), atol=1e-13)
        assert_allclose(distances[i, j], case.space.distance(a[i], b[j]), atol=1e-13)
    case.assert_close(case.space.exp(a[:, None], logs), np.stack([b, b]), 1e-13)


def test_distance_is_symmetric_and_grows_evenly_along_geodesics(case, rng):
    a, b = case.points(rng, 2)
    distance = case.space.distance(a, b)
    assert distance > 1e-2
    assert_allclose(case.space.distance(b, a), distance, rtol=1e-12)
    assert case.space.distance(a, a) < 1e-14
    if case.riemannian and is_exact(case):
        third = case.space.exp(a, case.space.log(a, b) / 3)
        assert_allclose(case.space.distance(third, [a, b]) / distance, [1 / 3, 2 / 3])


def test_a_tangent_has_the_same_length_in_every_frame(case, rng):
    """Move a pair of points about by the group, which must keep their distance."""
    if not case.riemannian:
        pytest.skip("no distance is invariant under this space's group")
    convention = "A tangent must have the same length in every frame: see Geometry."

    def feature_length(a, b):
        features = TangentTransformer(case.space, reference=a).fit_transform([b])
        return np.linalg.norm(features)

    pair = case.points(rng, 2)
    for size in (0.5, 1, 2):
        moved = case.moved(case.element(rng, size), pair)
        for length in (case.space.distance, feature_length):
            assert_allclose(
                length(*moved), length(*pair), rtol=1e-12, err_msg=convention
            )


def test_a_space_lacks_only_what_it_is_said_to(case, rng):
    points = case.points(rng, 2)
    model = KarcherMean(case.space).fit([0, 1], points)
    calls = {
        "derivatives": lambda: model.predict_gradient([0.5]),
        "group operations": lambda: case.space.symmetry(*points),
    }
    for ability, call in calls.items():
        if ability in case.lacks:
            with pytest.raises(ValueError, match=REFUSALS[ability]):
                call()
        else:
            assert np.isfinite(call()).all()


def test_origin(case):
    case.assert_close(case.space.origin, case.origin, 1e-15)


def test_action_and_involution(case, rng):
    g = case.element(rng)
    points = case.points(rng, 3)
    case.assert_close(case.space.act(g, points), case.moved(g, points), 1e-13)
    assert_allclose(case.space.involution(g), case.involution(g), atol=1e-13)
    with pytest.raises(ValueError, match="shape"):
        case.space.involution(np.eye(41))


def test_generalized_polar_decomposition(case, rng):
    elements = np.array([case.element(rng) for _ in range(3)])
    for g, p, k in zip(elements, *case.space.polar(elements), strict=True):
        assert_allclose(case.multiply(p, k), g, atol=1e-13)
        assert_allclose(case.involution(k), k, atol=1e-13)
        assert_allclose(case.log(case.involution(p)), -case.log(p), atol=1e-13)
        case.assert_close(case.act(k, case.origin), case.origin, 1e-13)


def test_cartan_decomposition(case, rng):
    z = case.generator(rng, 3.0)
    p, k = case.space.cartan(z)
    assert_allclose(p + k, z, atol=1e-14)
    assert_allclose(case.involution(case.exp(p)), case.exp(-p), atol=1e-11)
    assert_allclose(case.involution(case.exp(k)), case.exp(k), atol=1e-11)


def test_geodesic_symmetry_negates_tangents(case, rng):
    reference, *points = case.points(rng, 4)
    mirrored = case.space.exp(reference, -case.space.log(reference, points))
    case.assert_close(case.space.symmetry(reference, points), mirrored, 1e-12)


def test_symmetry_at_the_origin_is_the_involution(case, rng):
    g = case.element(rng)
    found = case.space.symmetry(case.origin, case.act(g, case.origin))
    case.assert_close(found, case.act(case.involution(g), case.origin), 1e-13)


def test_arguments_are_checked_and_left_alone(case, rng):
    points = case.points(rng, 4)
    before = points.copy()
    points.flags.writeable = False
    case.space.log(points[0], points)
    assert_array_equal(points, before)
    with pytest.raises(ValueError, match="shape"):
        case.space.log(points[0], points[..., :-1])
    with pytest.raises(ValueError, match="shape"):
        case.space.exp(points[0], np.zeros(41))
    before[2] = np.nan
    with pytest.raises(ValueError, match="Sample 2 of points contains NaN"):
        case.space.log(points[0], before)


def test_a_space_clones_and_pickles(case, rng):
    a, b = case.points(rng, 2)
    for copy in (clone(case.space), pickle.loads(pickle.dumps(case.space))):
        assert repr(copy) == repr(case.space)
        assert_allclose(copy.distance(a, b), case.space.distance(a, b), rtol=1e-14)
