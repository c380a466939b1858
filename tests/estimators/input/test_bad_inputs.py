"""Input that must get a message with the sample, the cause and a remedy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import sksym
from sksym import KarcherMean, ManifoldInterpolator, karcher_mean
from sksym.shape_functions import RBF, Linear
from tests.cases import CASES, T, random_spd

pytestmark = pytest.mark.usefixtures("path")

ENTRY_POINTS = {
    "interpolator": lambda y: ManifoldInterpolator().fit(np.arange(len(y)), y),
    "karcher": lambda y: KarcherMean().fit(np.arange(len(y)), y),
    "mean": karcher_mean,
    "median": sksym.geometric_median,
    "transformer": lambda y: sksym.TangentTransformer().fit(y),
    "classifier": lambda y: sksym.NearestMeanClassifier().fit(y, np.arange(len(y)) % 2),
    "k-means": lambda y: sksym.ManifoldKMeans(2).fit(y),
}


@pytest.fixture(params=ENTRY_POINTS)
def call(request):
    return ENTRY_POINTS[request.param]


def average_referenced(a):
    centre = np.eye(len(a)) - 1 / len(a)
    return centre @ a @ centre


FAULTS = {
    "rank": (
        "spd",
        average_referenced,
        "not positive definite.*singular.*ClipEigenvalues",
    ),
    "zero": ("spd", np.zeros_like, "not positive definite.*mask"),
    "indefinite": (
        "spd",
        lambda a: a - np.diag([0, 0, 9]),
        "1 negative.*ClipEigenvalues",
    ),
    "nan": ("spd", lambda a: a * np.nan, "contains NaN"),
    "inf": ("grassmann", lambda a: a + np.inf, "contains infinity"),
    "ragged": ("spd", lambda a: a[:2, :2], r"shape \(2, 2\)"),
    "asymmetric": ("spd", lambda a: a + 0.1 * np.eye(3, k=1), "not symmetric"),
    "complex": ("spd", lambda a: a + 0.1j, "complex"),
    "signature": ("lorentzian", lambda a: np.eye(4), "0 negative.*cannot be mixed"),
    "degenerate": ("lorentzian", lambda a: np.diag([0, 1, 1, 1]), "singular"),
    "dependent": ("grassmann", lambda a: a[:, [0, 0]] * [1, 0.3], "rank-deficient"),
    "empty column": ("grassmann", lambda a: a * [1, 0], "rank-deficient"),
    "reflection": ("so3", np.negative, "reflection"),
    "stretched": ("so3", lambda a: 1.1 * a, "not orthogonal"),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_sample_is_named(fault, call, rng):
    name, spoil, cause = FAULTS[fault]
    values = list(CASES[name].points(rng, 6))
    values[4] = spoil(values[4])
    with pytest.raises(ValueError, match=f"[Ss]ample 4 .*{cause}"):
        call(values)


@pytest.mark.parametrize("scale", [1e-26, 1, 1e11])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize(("n", "samples"), [(3, 2), (8, 7), (40, 39), (40, 5)])
def test_singular_covariances_are_refused_at_every_scale(scale, kind, n, samples, rng):
    for signals in rng.normal(size=(10, n, samples)):
        with pytest.raises(ValueError, match="Sample 0 is not positive definite"):
            karcher_mean([(scale * signals @ signals.T).astype(kind)], space="spd")


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_first_bad_sample_of_a_large_batch_is_named(n_jobs, rng):
    points = np.tile(random_spd(rng, 10, 3), (5000, 1, 1))
    transformer = sksym.LogEuclideanTransformer(n_jobs=n_jobs).fit(points)
    points[[31234, 45000]] *= -1
    for method in (transformer.transform, transformer.fit, transformer.fit_transform):
        with pytest.raises(ValueError, match="Sample 31234 is not positive definite"):
            method(points)


def test_wrong_shapes(call, rng):
    with pytest.raises(ValueError, match="no samples"):
        call(np.empty((0, 3, 3)))
    with pytest.raises(ValueError, match="Transpose"):
        call(rng.normal(size=(4, 2, 5)))
    with pytest.raises(ValueError, match="one axis of samples"):
        call(np.ones((2, 2, 4, 3)))
    with pytest.raises(ValueError, match=r"Sample 1 .*masked"):
        call(
            np.ma.masked_less(np.array([1, 0, 1])[:, None, None] * np.ones((2, 2)), 0.5)
        )


def test_mismatched_arguments(regressor, rng):
    values = random_spd(rng, 3, 3)
    with pytest.raises(ValueError, match="numbers of samples: 2 and 3"):
        regressor().fit([0, 1], values)
    with pytest.raises(ValueError, match="Sample 1 of X contains NaN"):
        regressor().fit([0, np.nan, 2], values)
    with pytest.raises(ValueError, match="The matrices go in y"):
        regressor().fit(values, [0, 1, 2])
    with pytest.raises(ValueError, match="Sample 2 has a negative weight"):
        regressor().fit([0, 1, 2], values, [1, 1, -1])
    with pytest.raises(ValueError, match="sum to zero or less"):
        karcher_mean(values, [1, 1, -2])
    model = regressor().fit([0, 1, 2], values)
    with pytest.raises(ValueError, match=r"shape \(2, 2\).*shape \(3, 3\)"):
        model.score([0, 1, 2], values[:, :2, :2])
    with pytest.raises(ValueError, match="Only subspaces"):
        model.predict_coordinates([0])
    assert not hasattr(model, "basis_")


def test_another_size_than_in_fit(rng):
    points = random_spd(rng, 4, 3)
    for method in (
        sksym.LogEuclideanTransformer().fit(points).transform,
        sksym.NearestMeanClassifier().fit(points, [0, 0, 1, 1]).predict,
        sksym.ManifoldKMeans(2).fit(points).predict,
        sksym.ClipEigenvalues().fit(points).transform,
    ):
        with pytest.raises(ValueError, match=r"shape \(4, 4\).*shape \(3, 3\)"):
            method(random_spd(rng, 2, 4))
    bases = CASES["grassmann"].points(rng, 3)
    with pytest.raises(ValueError, match="Transpose"):
        sksym.GrassmannTangentTransformer().fit(bases).transform(T(bases))


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (ManifoldInterpolator(reference="mean"), "reference must be"),
        (ManifoldInterpolator(reference=3), "not an index into 3"),
        (ManifoldInterpolator(reference=np.eye(2)), "reference has shape"),
        (
            ManifoldInterpolator(reference=-np.eye(3)),
            "reference is not positive definite",
        ),
        (ManifoldInterpolator(n_jobs=0), "n_jobs"),
        (KarcherMean(tol=-1), "tol"),
        (KarcherMean(max_iter=0), "max_iter"),
        (KarcherMean(shape_functions="cubic"), "shape_functions must be"),
        (KarcherMean(sksym.spaces.SPD(4)), r"shape \(4, 4\)"),
    ],
)
def test_bad_parameters(estimator, message, rng):
    with pytest.raises(ValueError, match=message):
        estimator.fit([0, 1, 2], random_spd(rng, 3, 3))


def test_metrics_that_no_geodesic_joins():
    outside, inside = np.diag([-0.5, 2, 1, 1]), np.diag([1, -1.5, 1, 1])
    with pytest.raises(
        ValueError, match=r"Sample 1 is out of .*range.*another reference"
    ):
        sksym.LogEuclideanTransformer().fit([outside]).transform([outside, inside])
    with pytest.raises(ValueError, match=r"no mean exists.*ManifoldInterpolator"):
        karcher_mean([outside, inside])
    with pytest.raises(ValueError, match=r"Rows 0, 1 share a site, where no mean"):
        ManifoldInterpolator().fit([0, 0], [outside, inside])
    model = KarcherMean().fit([0, 1, 2], [outside, outside, inside])
    assert_allclose(model.predict([0.5, 1, 2]), [outside, outside, inside], atol=1e-14)
    with pytest.raises(ValueError, match="Query 1 is where no mean exists"):
        model.predict([0.5, 1.5])


@pytest.mark.parametrize(
    ("name", "pair", "cut"),
    [
        ("grassmann", [np.eye(6)[:, [0, 1]], np.eye(6)[:, [0, 2]]], "90°"),
        ("so3", [np.eye(3), np.diag([1.0, -1, -1])], "180°"),
        ("so5", [np.eye(5), np.diag([1.0, -1, -1, 1, 1])], "180°"),
    ],
)
def test_a_value_at_the_cut_locus(name, pair, cut):
    case = CASES[name]
    half = np.deg2rad(float(cut[:-1])) / 2
    with pytest.warns(UserWarning, match=f"{cut} at sample 1") as caught:
        model = ManifoldInterpolator(case.space, reference=0).fit([0, 1], pair)
    assert len(caught) == 1
    assert_allclose(case.space.distance(model.predict([0.5]), pair), half)
    with pytest.warns(UserWarning, match=cut) as caught:
        means = KarcherMean(case.space).fit([0, 1], pair).predict([0.5, 0.5])
    assert len(caught) == 1
    assert_allclose(case.space.distance(means, pair), half)
    with pytest.warns(UserWarning, match=cut) as caught:
        features = sksym.TangentTransformer(case.space, reference=0).fit_transform(pair)
    assert len(caught) == 1
    assert_allclose(np.linalg.norm(features[1]), 2 * half)


def test_an_interpolated_tangent_past_the_cut_locus():
    def line(angle):
        return [[np.cos(angle)], [np.sin(angle)], [0]]

    def turn(angle):
        return Rotation.from_rotvec([0, 0, 2 * angle]).as_matrix()

    for point in (line, turn):
        model = ManifoldInterpolator(reference=0).fit([0, 1], [point(0), point(1)])
        with pytest.warns(UserWarning, match="at query 1, 2") as caught:
            found = model.predict([1.5, 1.6, 2])
        assert len(caught) == 1
        assert_allclose(found, [point(1.5), point(1.6), point(2)], atol=1e-14)


def test_one_warning_counts_the_means_that_did_not_converge(rng):
    model = KarcherMean(shape_functions="idw", max_iter=1, n_jobs=2)
    model.fit(np.arange(5), random_spd(rng, 5, 3, 4))
    queries = np.r_[np.full(9000, 1.5), 2]
    with pytest.warns(
        ConvergenceWarning, match=r"9000 of 9001 .*residual is \d"
    ) as caught:
        model.predict(queries)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    with pytest.warns(ConvergenceWarning, match="median did not converge"):
        sksym.geometric_median(random_spd(rng, 9, 3), max_iter=1)


def test_an_ill_conditioned_rbf_system(regressor, rng):
    flat = RBF("gaussian", epsilon=0.01)
    with pytest.warns(UserWarning, match="ill-conditioned"):
        regressor(shape_functions=flat).fit(np.arange(30), random_spd(rng, 30, 2))


def test_rows_that_look_like_flattened_matrices(regressor, rng):
    rows = random_spd(rng, 2, 3).reshape(2, 9)
    with pytest.warns(UserWarning, match=r"entry by entry.*space='spd'"):
        model = regressor().fit([0, 1], rows)
    assert_allclose(model.predict([0.5])[0], rows.mean(axis=0))


@pytest.mark.parametrize(
    "end",
    [1e3 * np.eye(2), 1e-3 * np.eye(2), [[1, 0.5], [0.5, 1]], np.diag([-1e3, 1])],
    ids=["overflow", "underflow", "singular", "indefinite"],
)
def test_extrapolation_too_far(end, regressor):
    start = np.diag(np.sign(np.diag(end)))
    model = regressor(shape_functions=Linear("extend")).fit([0, 1], [start, end])
    with pytest.raises(ValueError, match="Query 1 is so far out"):
        model.predict([2, 200])


def test_a_tangent_too_long_to_map_back():
    transformer = sksym.LogEuclideanTransformer().fit([np.eye(2)])
    with pytest.raises(ValueError, match="Sample 1 is so far out"):
        transformer.inverse_transform([[0, 0, 0], [800, 0, 0]])


def test_a_failed_fit_leaves_nothing_that_predicts(rng):
    good = random_spd(rng, 4, 3)
    bad = good * np.array([1, 1, 1, np.nan])[:, None, None]
    labels, sites = [0, 1, 0, 1], np.arange(4)
    for estimator, arguments, method in [
        (ManifoldInterpolator(), lambda y: (sites, y), "predict"),
        (KarcherMean(), lambda y: (sites, y), "predict"),
        (sksym.LogEuclideanTransformer(), lambda x: (x,), "transform"),
        (sksym.NearestMeanClassifier(), lambda x: (x, labels), "predict"),
        (sksym.ManifoldKMeans(2), lambda x: (x,), "predict"),
        (sksym.ClipEigenvalues(), lambda x: (x,), "transform"),
        (sksym.SampleCovariance(), lambda x: (x,), "transform"),
        (sksym.RegionCovariance(), lambda x: (x,), "transform"),
        (sksym.PrincipalSubspace(), lambda x: (x,), "transform"),
    ]:
        estimator.fit(*arguments(good))
        with pytest.raises(ValueError, match="Sample 3"):
            estimator.fit(*arguments(bad))
        with pytest.raises(NotFittedError):
            getattr(estimator, method)(arguments(good)[0])
    late = (
        ManifoldInterpolator().fit(sites, good).set_params(shape_functions=RBF("none"))
    )
    with pytest.raises(ValueError, match="kernel"):
        late.fit(sites, good)
    assert not [name for name in vars(late) if name.endswith("_")]


def test_a_plain_mean_does_not_predict(rng):
    model = KarcherMean().fit([0, 1], random_spd(rng, 2, 3)).fit(random_spd(rng, 2, 3))
    with pytest.raises(ValueError, match="fitted without sites"):
        model.predict([0.5])


def test_a_repeated_site_that_differs_only_in_a_tiny_channel(regressor):
    values = [np.diag([1, 1e-20]), np.diag([1, 4e-20]), np.eye(2)]
    with pytest.warns(UserWarning, match=r"Rows \(0, 1\) repeat a site"):
        model = regressor().fit([0, 0, 1], values)
    assert_allclose(np.diag(model.predict([0])[0]), [1, 2e-20])


def test_epochs_in_place_of_covariances(call, rng):
    with pytest.raises(ValueError, match="SampleCovariance"):
        call(rng.normal(size=(4, 3, 50)))
