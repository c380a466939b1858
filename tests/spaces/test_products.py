"""Several points in each sample: every factor gets what it would get alone."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation as Turn
from scipy.spatial.transform import Slerp
from sklearn.pipeline import make_pipeline

import sksym
from sksym import KarcherMean, ManifoldInterpolator, geometric_median, karcher_mean
from sksym.spaces import SPD, Euclidean, Power, Product, Quaternion, Sphere
from tests.cases import CASES, outer, random_spd

SITES, QUERIES = np.array([0, 0.3, 0.5, 0.9, 1.2, 1.5]), np.array([0.1, 0.7, 1.4])
FACTORS = [
    "spd",
    "lorentzian",
    "grassmann-mass",
    "grassmann-cayley",
    "screw",
    "directions",
    "hermitian",
    "hyperbolic",
    "mixed",
]


@pytest.fixture(params=FACTORS)
def factor(request):
    return CASES[request.param]


def fields(case, rng, count):
    return np.stack([case.field(rng, 1)(SITES[:, None]) for _ in range(count)], axis=1)


def alone(function, values):
    return np.stack([function(values[:, j]) for j in range(values.shape[1])], axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("weights", ["linear", "rbf", "spline"])
def test_a_power_interpolates_each_factor(factor, regressor, weights, rng):
    values = fields(factor, rng, 3)

    def fit(y):
        return regressor(factor.space, shape_functions=weights).fit(SITES, y)

    model, singles = fit(values), [fit(values[:, j]) for j in range(3)]
    assert isinstance(model.space_, Power) and model.space_.shape == (3,)
    expected = np.stack([single.predict(QUERIES) for single in singles], axis=1)
    factor.assert_close(model.predict(QUERIES), expected, 1e-8)
    squares = sum(single.loo_errors() ** 2 for single in singles)
    assert_allclose(model.loo_errors(), np.sqrt(squares), atol=1e-7)
    step = 1e-4
    slopes = (model.predict(QUERIES + step) - model.predict(QUERIES - step)) / step / 2
    assert_allclose(model.predict_gradient(QUERIES)[:, 0], slopes, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("average", [karcher_mean, geometric_median])
def test_averages_treat_each_factor_alone(factor, average, rng):
    values = factor.points(rng, 24).reshape(6, 2, 2, *factor.origin.shape)
    weights, groups = rng.uniform(1, 2, 6), [0, 1, 0, 1, 0, 1]
    found = average(values, weights, space=factor.space)
    grouped = average(values, weights, space=factor.space, groups=groups, n_jobs=2)
    for index in np.ndindex(2, 2):
        own = values[:, *index]
        factor.assert_close(
            found[index], average(own, weights, space=factor.space), 1e-6
        )
        odd = average(own[1::2], weights[1::2], space=factor.space)
        factor.assert_close(grouped[1][index], odd, 1e-6)


def test_features_stand_side_by_side(factor, rng):
    values = fields(factor, rng, 3)
    transformer = sksym.TangentTransformer(factor.space)
    expected = alone(transformer.fit_transform, values).reshape(len(values), -1)
    features = transformer.fit_transform(values)
    assert_allclose(features, expected, atol=1e-8)
    factor.assert_close(transformer.inverse_transform(features), values)


@pytest.mark.slow
def test_a_product_of_unlike_factors_is_the_factors(regressor, rng):
    cases = [CASES[name] for name in ("spd", "quaternion", "hermitian", "screw")]
    parts = [case.field(rng, 1)(SITES[:, None]) for case in cases]
    parts.append(1e9 * rng.normal(size=(6, 2)))
    spaces = [case.space for case in cases] + [Euclidean(2)]
    rows = np.hstack([part.reshape(6, -1) for part in parts])
    model = regressor(Product(spaces), shape_functions="spline").fit(SITES, rows)
    singles = [
        regressor(space, shape_functions="spline").fit(SITES, part)
        for space, part in zip(spaces, parts, strict=True)
    ]
    for method in ("predict", "predict_gradient", "predict_hessian"):
        found = [getattr(single, method)(QUERIES).reshape(3, -1) for single in singles]
        joint = getattr(model, method)(QUERIES).reshape(3, -1)
        assert_allclose(joint, np.hstack(found), rtol=1e-9, atol=1e-7)
    rows[4, 0] += 1j
    with pytest.raises(
        ValueError, match="Sample 4 is complex in a factor that is real"
    ):
        model.fit(SITES, rows)


def test_weights_scale_squared_distances():
    space = Product([Euclidean(1), Sphere(2)], weights=[9, 4])
    a, b = [0, 1, 0], [1, np.cos(2), np.sin(2)]
    assert_allclose(space.distance(a, b), 5)
    features = sksym.TangentTransformer(space, reference=0).fit_transform([a, b])
    assert_allclose(np.abs(features[1]), [3, 4])


@pytest.mark.parametrize("space", ["quaternion", "rotation"])
def test_a_skeleton_is_slerp_on_each_joint(space, rng, path):
    times, frames = np.arange(12.0), np.linspace(0, 11, 70)
    joints = [Turn.random(12, random_state=seed) for seed in range(5)]
    read = Turn.as_quat if space == "quaternion" else Turn.as_matrix
    found = (
        KarcherMean(space).fit(times, np.stack([*map(read, joints)], 1)).predict(frames)
    )
    expected = np.stack([read(Slerp(times, j)(frames)) for j in joints], axis=1)
    if space == "quaternion":
        assert (np.sum(found[1:] * found[:-1], axis=-1) > 0).all()  # no sign flips
        found, expected = outer(found), outer(expected)
    assert_allclose(found, expected, atol=1e-13)


def test_each_factor_avoids_its_own_seam():
    times = np.r_[np.linspace(0, 0.2, 30), np.linspace(0.25, 1, 16)]
    angles = np.outer(times, [5.6, 0.3, -5.4]) + np.array([0, 1, 2])
    circles = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    model = ManifoldInterpolator("sphere", shape_functions="linear").fit(times, circles)
    middles = (angles[1:] + angles[:-1]) / 2
    found = model.predict((times[1:] + times[:-1]) / 2)
    assert_allclose(found, np.stack([np.cos(middles), np.sin(middles)], -1), atol=1e-12)


def test_a_filter_bank_has_pyriemanns_features(rng):
    peer = pytest.importorskip("pyriemann.tangentspace")
    epochs = rng.normal(size=(20, 3, 4, 50))
    steps = sksym.SampleCovariance(), sksym.LogEuclideanTransformer("karcher")
    features = make_pipeline(*steps).fit_transform(epochs)
    covariances = steps[0].transform(epochs)
    expected = alone(peer.TangentSpace().fit_transform, covariances)
    assert_allclose(features, expected.reshape(20, -1), atol=1e-6)


@pytest.mark.parametrize("metric", ["geodesic", "log_euclidean", "chordal"])
def test_squared_distances_add(metric, rng):
    case = CASES["so3" if metric == "chordal" else "spd"]
    values = case.points(rng, 12).reshape(4, 3, 3, 3)
    tables = [sksym.pairwise_distances(values[:, j], metric=metric) for j in range(3)]
    expected = np.linalg.norm(tables, axis=0)
    assert_allclose(
        sksym.pairwise_distances(values, metric=metric), expected, atol=1e-12
    )
    model = sksym.NearestMeanClassifier(metric=metric)
    means = alone(lambda own: model.fit(own, [0, 1, 0, 1]).means_, values)
    assert_allclose(model.fit(values, [0, 1, 0, 1]).means_, means, atol=1e-9)


@pytest.mark.parametrize("name", ["spd", "quaternion", "directions", "so3"])
def test_recentring_treats_each_factor_alone(name, rng):
    case = CASES[name]
    values, groups = fields(case, rng, 2), [0, 0, 0, 1, 1, 1]

    def recentre(points):
        return sksym.Recenter(case.space).fit_transform(points, groups=groups)

    case.assert_close(recentre(values), alone(recentre, values), 1e-9)


def test_rows_are_read_if_the_sizes_tell_how(rng):
    joints = fields(CASES["quaternion"], rng, 3)
    expected = karcher_mean(joints, space="quaternion").ravel()
    for space in (Power("quaternion"), Power(Quaternion(), 3)):
        assert_allclose(karcher_mean(joints.reshape(6, 12), space=space), expected)


@pytest.mark.slow
def test_a_stack_of_images_is_averaged_in_bounded_memory(rng):
    scales = np.exp(rng.normal(size=(4, 300, 400, 1, 1)))
    tensor = random_spd(rng, 1, 2)[0]
    images = scales * tensor
    tracemalloc.start()
    mean = karcher_mean(images)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(mean, np.exp(np.log(scales).mean(axis=0)) * tensor, rtol=1e-9)
    assert peak < 4 * images.nbytes + 40e6


def test_an_error_names_the_sample_and_the_factor(rng):
    images = random_spd(rng, 60, 3).reshape(5, 3, 4, 3, 3)
    images[3, 2, 1] = 0
    for space in ("auto", "spd", Power(SPD(3), (3, 4))):
        with pytest.raises(
            ValueError, match=r"Sample 3 \(factor 2, 1\) is not positive"
        ):
            karcher_mean(images, space=space)
    metrics = np.array([[np.diag([-1, 1])] * 2, [np.diag([-1, 1]), np.diag([2, -1])]])
    with pytest.raises(ValueError, match=r"Sample 1 \(factor 1\) is out of the ref"):
        sksym.LogEuclideanTransformer().fit_transform(metrics)
    images[3, 2, 1, 0, 2] = np.nan
    with pytest.raises(ValueError, match=r"Sample 3 .* NaN.* points\[3, 2, 1, 0, 2\]"):
        karcher_mean(images)
    with pytest.raises(ValueError, match=r"Sample 1 \(factor 1\) has length 2"):
        karcher_mean([[5, 1, 0], [5, 2, 0]], space=Product([Euclidean(1), Sphere(2)]))


@pytest.mark.parametrize(
    ("space", "message"),
    [
        (Product([Euclidean(), Quaternion()]), r"write Euclidean\(shape=...\)"),
        (Product([Euclidean(2), Quaternion()]), r"have shape \(6,\)"),
        (Product([Euclidean(3), Quaternion()], [1, 0]), "2 positive numbers"),
        (Product(Quaternion()), "must be a list of spaces"),
        (Product([Euclidean(3), "quaternions"]), "space must be"),
        (Power("quaternion", 0), "shape must be"),
        (Power("quaternion"), "needs one axis of samples"),
    ],
)
def test_bad_arguments_are_named(space, message):
    with pytest.raises(ValueError, match=message):
        karcher_mean(np.ones((2, 7)), space=space)
