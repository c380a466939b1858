"""scikit-learn's own checks: directly on flat data, and through adapters otherwise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone, is_clusterer, is_regressor
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import (
    estimator_checks_generator,
    parametrize_with_checks,
)

import sksym
from tests.cases import CASES
from tests.estimators.lifted import (
    LiftedClassifier,
    LiftedClusterer,
    LiftedRegressor,
    LiftedTransformer,
    lift,
)

# The checks repeat sites with different values, and make sets with no spectral gap.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SPACES = ["spd", "lorentzian", "grassmann", "so3", "rigid", "hyperbolic"]
WEIGHTS_AS_REPEATS = estimator_checks.check_sample_weight_equivalence_on_dense_data

DIRECT = [
    sksym.ManifoldInterpolator("euclidean"),
    sksym.KarcherMean("euclidean"),
    sksym.TangentTransformer("euclidean", reference="karcher"),
    sksym.NearestMeanClassifier("euclidean"),
    sksym.ManifoldKMeans(3, space="euclidean"),
]
LIFTED = [
    LiftedTransformer(sksym.LogEuclideanTransformer(), "spd"),
    LiftedTransformer(sksym.LogEuclideanTransformer("karcher"), "lorentzian"),
    LiftedTransformer(sksym.GrassmannTangentTransformer(), "grassmann"),
    LiftedTransformer(sksym.SampleCovariance(0.1), "spd"),
    LiftedTransformer(sksym.PrincipalSubspace(1, min_gap=0), "spd"),
    LiftedTransformer(sksym.ClipEigenvalues(), "lorentzian"),
]
for name in SPACES:
    space = CASES[name].space
    LIFTED += [
        LiftedRegressor(sksym.ManifoldInterpolator(space), name),
        LiftedRegressor(sksym.KarcherMean(space), name),
        LiftedTransformer(sksym.TangentTransformer(space), name),
        LiftedClassifier(sksym.NearestMeanClassifier(space), name),
        LiftedClusterer(sksym.ManifoldKMeans(3, space=space, random_state=0), name),
    ]


def expected_failures(estimator):
    failures = {}
    if is_regressor(estimator):
        failures["check_fit1d"] = "sites on a line may be a 1-D array"
    if isinstance(estimator, sksym.KarcherMean):
        failures["check_non_transformer_estimators_n_iter"] = (
            "with sites it iterates in predict, which may not set n_iter_"
        )
    return failures


def run(check, estimator):
    if is_clusterer(estimator) and check.func is WEIGHTS_AS_REPEATS:
        pytest.skip("random starts number the clusters, so this passes only by chance")
    check(estimator)


@parametrize_with_checks(DIRECT, expected_failed_checks=expected_failures)
def test_check(estimator, check):
    run(check, estimator)


@pytest.mark.slow
@parametrize_with_checks(LIFTED, expected_failed_checks=expected_failures)
def test_lifted_check(estimator, check):
    run(check, estimator)


@pytest.mark.slow
@pytest.mark.parametrize("name", SPACES)
def test_k_means_takes_weights_as_repeats(name, rng):
    """The skipped check, on clusters that every start finds, in any numbering."""
    points = lift(name, 3 * np.tile(np.eye(3), (4, 1)) + rng.normal(0, 0.1, (12, 3)))
    counts = np.arange(12) % 4
    model = sksym.ManifoldKMeans(3, space=CASES[name].space, random_state=0)

    weighted = model.fit(points, sample_weight=counts).transform(points)
    repeated = model.fit(points.repeat(counts, axis=0)).transform(points)
    assert_allclose(np.sort(weighted), np.sort(repeated), atol=1e-8)


@pytest.mark.parametrize("estimator", DIRECT + LIFTED, ids=lambda e: type(e).__name__)
def test_the_checks_are_not_skipped(estimator):
    """An estimator that declares no 2-D input gets only one or two."""
    assert len(list(estimator_checks_generator(estimator))) >= 44


@pytest.mark.parametrize("name", SPACES)
def test_the_lifted_data_see_curvature(name, rng):
    """A geodesic's middle is not the chart's, by far more than the checks forgive."""
    space, origin = CASES[name].space, CASES[name].origin
    a, b = lift(name, rng.normal(size=(40, 3))).reshape(2, 20, *origin.shape)
    on_geodesic = space.exp(a, space.log(a, b) / 2)
    in_chart = space.exp(origin, (space.log(origin, a) + space.log(origin, b)) / 2)
    assert np.median(space.distance(on_geodesic, in_chart)) > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("estimator", DIRECT, ids=repr)
def test_data_frame_checks(estimator):
    name = type(estimator).__name__
    estimator_checks.check_dataframe_column_names_consistency(name, clone(estimator))
    if hasattr(estimator, "transform"):
        for check in (
            estimator_checks.check_set_output_transform,
            estimator_checks.check_set_output_transform_pandas,
            estimator_checks.check_global_output_transform_pandas,
            estimator_checks.check_get_feature_names_out_error,
            estimator_checks.check_transformer_get_feature_names_out,
            estimator_checks.check_transformer_get_feature_names_out_pandas,
        ):
            check(name, clone(estimator))


@pytest.mark.parametrize("name", [n for n in sksym.__all__ if n[0].isupper()])
def test_constructors_of_the_classes_themselves(name):
    required = [2] * (name == "PODInterpolator")
    for check in (
        estimator_checks.check_parameters_default_constructible,
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
        estimator_checks.check_estimator_repr,
        estimator_checks.check_valid_tag_types,
        estimator_checks.check_mixin_order,
    ):
        check(name, getattr(sksym, name)(*required))
