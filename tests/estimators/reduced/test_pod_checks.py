"""scikit-learn's own checks of `PODInterpolator`."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import estimator_checks
from sklearn.utils.validation import check_is_fitted, validate_data

from sksym import PODInterpolator

# The checks repeat sites with different values.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Lifted(RegressorMixin, BaseEstimator):
    """Turns each number of y into a run of one snapshot, at that angle."""

    def __init__(self, shape_functions="rbf"):
        self.shape_functions = shape_functions

    def fit(self, X, y):
        angles = 1e-3 * validate_data(self, y=y, y_numeric=True).astype(float)
        runs = np.stack([np.cos(angles), np.sin(angles)], axis=1)[..., None]
        model = PODInterpolator(1, shape_functions=self.shape_functions)
        self.model_ = model.fit(X, runs)
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(model, name):
                setattr(self, name, getattr(model, name))
        return self

    def predict(self, X):
        check_is_fitted(self, "model_")
        cos, sin = self.model_.predict(X)[..., 0].T
        return 1e3 * np.arctan(sin / cos)


@pytest.mark.slow
@estimator_checks.parametrize_with_checks(
    [Lifted()],
    expected_failed_checks=lambda _: {
        "check_fit1d": "one parameter may be a 1-D array"
    },
)
def test_check(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_fit_idempotent,
        estimator_checks.check_estimators_pickle,
        estimator_checks.check_methods_subset_invariance,
    ],
)
def test_with_kriging(check):
    check("Lifted", Lifted("kriging"))


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_estimator_cloneable,
        estimator_checks.check_estimators_unfitted,
        estimator_checks.check_requires_y_none,
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
        estimator_checks.check_valid_tag_types,
    ],
)
def test_the_class_itself(check):
    check("PODInterpolator", PODInterpolator(1))


def test_snapshots_are_not_metadata():
    routing = PODInterpolator(1).get_metadata_routing()
    assert not routing.fit.requests
    assert not routing.partial_fit.requests
    assert not routing.score.requests
