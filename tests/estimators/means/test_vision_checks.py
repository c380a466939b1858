"""scikit-learn's checks of re-centring, and of the estimators that return distances."""

import pytest
from sklearn.base import clone
from sklearn.utils import estimator_checks

from sksym import (
    ManifoldKMeans,
    NearestMeanClassifier,
    Recenter,
    RegionCovariance,
    SampleCovariance,
)
from tests.cases import CASES
from tests.estimators.lifted import LiftedClassifier, LiftedTransformer

pytestmark = pytest.mark.filterwarnings(
    "ignore:There is a single point", "ignore:X .* feature names"
)

CHECKED = [
    Recenter("euclidean"),
    LiftedTransformer(Recenter(), "spd"),
    LiftedTransformer(Recenter(CASES["grassmann"].space), "grassmann"),
    LiftedTransformer(SampleCovariance("oas"), "spd"),
    LiftedTransformer(SampleCovariance("ledoit_wolf"), "spd"),
    LiftedTransformer(SampleCovariance(0.1, target="variances"), "spd"),
    LiftedTransformer(RegionCovariance(), "spd"),
    LiftedTransformer(RegionCovariance(2, step=1, shrinkage="oas"), "spd"),
    LiftedClassifier(NearestMeanClassifier(metric="log_euclidean"), "spd"),
    LiftedClassifier(NearestMeanClassifier(metric="chordal"), "grassmann"),
]


@pytest.mark.slow
@estimator_checks.parametrize_with_checks(CHECKED)
def test_check(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "estimator",
    [
        NearestMeanClassifier("euclidean"),
        ManifoldKMeans(3, space="euclidean", random_state=0),
    ],
    ids=repr,
)
def test_distances_come_as_named_columns(estimator):
    for check in (
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
    ):
        check(type(estimator).__name__, clone(estimator))


def test_recenter_holds_columns_to_their_names():
    estimator_checks.check_dataframe_column_names_consistency("Recenter", Recenter())
