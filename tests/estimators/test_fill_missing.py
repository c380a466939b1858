"""`fill_missing` predicts the missing points, and returns the rest as given."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation, Slerp

from sksym import KarcherMean, ManifoldInterpolator, fill_missing
from sksym.shape_functions import Grid, Linear, Spline
from sksym.spaces import (
    SPD,
    Euclidean,
    FixedSignature,
    Hermitian,
    Power,
    Product,
    Quaternion,
)
from tests.cases import CASES

REGRESSORS = [KarcherMean, ManifoldInterpolator]
TIMES = np.arange(8.0)
POSES = Product([Euclidean(3), Quaternion()])
NAN = np.nan


def turning(rate, times=TIMES):
    """A steady turn, which linear weights reproduce."""
    return Rotation.from_rotvec(np.outer(rate * times, [0.6, 0, 0.8]))


def growing(times=TIMES):
    """A geodesic of covariances."""
    return np.exp(np.outer(times, [0.3, -0.2]))[..., None] * np.eye(2)


def without(values, *places):
    values = values.copy()
    for place in places:
        values[place] = NAN
    return values


@pytest.fixture
def fitted_spaces(monkeypatch):
    spaces = []
    fit = KarcherMean.fit

    def recording(self, *arguments, **options):
        spaces.append(self.space)
        return fit(self, *arguments, **options)

    monkeypatch.setattr(KarcherMean, "fit", recording)
    return spaces


@pytest.mark.slow
@pytest.mark.parametrize("regressor", REGRESSORS)
@pytest.mark.parametrize("name", CASES)
def test_every_space_gets_the_prediction_from_the_other_rows(regressor, name, rng):
    case = CASES[name]
    values = case.field(rng, 1, 0.2)(TIMES[:, None] / 4)
    gaps = np.isin(TIMES, [0, 3, 4])
    given = without(values, gaps)
    given.flags.writeable = False

    filled = fill_missing(TIMES, given, regressor(case.space, shape_functions="linear"))

    model = regressor(case.space, shape_functions="linear")
    expected = model.fit(TIMES[~gaps], values[~gaps]).predict(TIMES[gaps])
    case.assert_close(filled[gaps], expected, atol=1e-8)
    assert_array_equal(filled[~gaps], values[~gaps])


@pytest.mark.parametrize(
    "values", [growing(), turning(0.9).as_matrix(), -growing() * [1, -1]]
)
def test_one_nan_loses_the_whole_point_of_a_recognized_space(values):
    given = without(values, (2, 0, 1), 5)
    given[2, 1, 1] = 99
    assert_allclose(fill_missing(TIMES, given), values, atol=1e-9)


def test_each_joint_matches_slerp_though_no_frame_is_complete(rng):
    times = np.sort(rng.random(12))
    joints = Rotation.from_rotvec(rng.normal(0, 0.5, (36, 3))).as_quat()
    joints = joints.reshape(12, 3, 4)
    missing = np.arange(12)[:, None] % 3 == np.arange(3)

    filled = fill_missing(times, without(joints, missing), KarcherMean("quaternion"))

    for joint, gaps in enumerate(missing.T):
        keys = times[~gaps]
        slerp = Slerp(keys, Rotation.from_quat(joints[~gaps, joint]))
        expected = slerp(times.clip(keys[0], keys[-1])).as_matrix()
        found = Rotation.from_quat(filled[:, joint]).as_matrix()
        assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(8,), (8, 3), (8, 3, 2)])
def test_each_plain_number_has_its_own_gaps(shape, rng):
    values = rng.normal(size=shape)
    given = values.reshape(8, -1).copy()
    for column in range(given.shape[1]):
        given[1 + column, column] = NAN

    model = ManifoldInterpolator("euclidean", shape_functions="spline")
    filled = fill_missing(TIMES, given.reshape(shape), model)

    assert filled.shape == shape
    for found, column in zip(filled.reshape(8, -1).T, given.T, strict=True):
        kept = ~np.isnan(column)
        assert_allclose(found, make_interp_spline(TIMES[kept], column[kept])(TIMES))


@pytest.mark.parametrize("regressor", REGRESSORS)
def test_nested_products_and_powers(regressor):
    limb = Product([Euclidean(2), Power(Quaternion(), 2), SPD(2), Hermitian(2)])
    twisted = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    parts = [
        np.c_[TIMES, -TIMES],
        turning(0.1).as_quat(),
        turning(0.2).as_quat(),
        growing().reshape(8, 4),
        (twisted @ growing() @ twisted.conj().T).reshape(8, 4),
    ]
    values = np.stack([np.hstack(parts)] * 2, axis=1)
    given = without(
        values, (1, 0, 1), (2, 0, 3), (3, 1, 7), (4, 1, 10), (5, 0, 15), (4, 0, 16)
    )
    given[2, 0, 4] = 99  # in the quaternion that is missing
    model = regressor(Power(limb), shape_functions="linear")
    assert_allclose(fill_missing(TIMES, given, model), values, atol=1e-9)


def test_factors_with_the_same_gaps_share_a_fit(fitted_spaces):
    values = np.stack([turning(rate).as_quat() for rate in (0.1, 0.2, 0.3, 0.4)], 1)
    given = without(values, (2, [0, 3]), (5, 1))
    filled = fill_missing(TIMES, given, KarcherMean("quaternion"))
    assert_allclose(filled, values, atol=1e-12)
    assert list(map(repr, fitted_spaces)) == [
        repr(Power(Quaternion(), 2)),
        repr(Quaternion()),
    ]


def test_flattened_rows_and_signatures_that_are_read_from_the_data():
    metrics = growing() * [1, -1]
    rows = np.stack([metrics, 2 * metrics], axis=1).reshape(8, 8)
    model = KarcherMean(Power(FixedSignature(), 2))
    assert_allclose(fill_missing(TIMES, without(rows, (1, 0), (2, 7)), model), rows)


def test_a_reference_point_is_shared_out_among_the_factors():
    values = np.stack([turning(0.3).as_matrix(), turning(-0.2).as_matrix()], axis=1)
    reference = Rotation.from_rotvec([[0, 1, 0], [0.5, 0, 0]])
    model = ManifoldInterpolator(
        shape_functions="linear", reference=reference.as_matrix()
    )
    filled = fill_missing(TIMES, without(values, (3, 1)), model)

    ends = reference[1].inv() * Rotation.from_matrix(values[[2, 4], 1])
    expected = reference[1] * Rotation.from_rotvec(ends.as_rotvec().mean(axis=0))
    assert_allclose(filled[3, 1], expected.as_matrix(), atol=1e-12)
    assert not hasattr(model, "space_")


@pytest.mark.parametrize("sign", [1, -1])
def test_quaternions_keep_the_sign_of_their_neighbours_in_any_order(sign, rng):
    order = rng.permutation(8)
    values = sign * turning(1.0).as_quat()
    given = without(values, 1, 5, 6)[order]
    filled = fill_missing(TIMES[order], given, KarcherMean("quaternion"))
    assert_allclose(filled, values[order], atol=1e-12)


@pytest.mark.parametrize("regressor", REGRESSORS)
def test_a_hole_in_a_grid(regressor):
    sites = Grid().nodes(range(5), range(4))
    values = growing(sites @ [1, 0.5])
    filled = fill_missing(sites, without(values, 5, 10), regressor())
    assert_allclose(filled, values, atol=1e-8)


def test_smoothing_and_outliers_change_only_what_is_missing(rng):
    times = np.linspace(0, 1, 200)
    noisy = np.sin(6 * times) + 0.05 * rng.normal(size=200)
    noisy[99] += 3
    model = KarcherMean(shape_functions="smooth", robust=True)
    filled = fill_missing(times, without(noisy, np.s_[100:105]), model)
    assert_allclose(filled[100:105], np.sin(6 * times[100:105]), atol=0.05)
    assert_array_equal(filled[:100], noisy[:100])


@pytest.mark.parametrize("regressor", REGRESSORS)
@pytest.mark.parametrize("weights", [Linear, Spline])
def test_long_gaps_and_the_ends_stay_missing(regressor, weights):
    stamps = pd.date_range("2025-03-30", periods=14, freq="h", tz="Europe/Paris")
    values = np.stack([turning(0.1, np.arange(14.0)).as_quat()] * 2, axis=1)
    unfilled = (np.s_[6:9], 0), (0, 1)
    given = without(values, (2, 0), (7, 1), *unfilled)
    choice = weights(max_gap=pd.Timedelta(hours=2), outside="nan")
    filled = fill_missing(
        stamps, given, regressor("quaternion", shape_functions=choice)
    )
    assert_allclose(filled, without(values, *unfilled), atol=1e-9)


def test_masks_are_lifted_where_they_are_filled():
    given = np.ma.masked_equal([[-1, 0], [1, -1], [-1, 3], [4, 6]], -1)
    filled = fill_missing(range(4), given, KarcherMean(shape_functions=Linear("nan")))
    assert filled.tolist() == [[None, 0], [1, 1.5], [2.5, 3], [4, 6]]
    assert given.mask.sum() == 3
    assert_allclose(fill_missing(range(4), list(given))[2], [2.5, 3])


@pytest.mark.parametrize("blank", [None, NAN, pd.NA, np.ma.masked])
def test_lists_in_which_one_item_stands_for_a_point(blank):
    turns = turning(0.5)
    for items in list(turns), list(turns.as_matrix()), turns.as_matrix().tolist():
        items[3] = blank
        assert_allclose(fill_missing(TIMES, items), turns.as_matrix(), atol=1e-12)


@pytest.mark.parametrize("kind", [np.float32, np.int64])
def test_types_are_kept_and_the_result_is_a_copy(kind):
    given = np.asfortranarray(np.arange(16).reshape(8, 2).astype(kind))
    filled = fill_missing(TIMES, given)
    assert filled.dtype == kind
    assert not np.shares_memory(filled, given)
    assert_array_equal(filled, given)


def test_float32_stays_float32():
    values = turning(0.5).as_matrix().astype(np.float32)
    filled = fill_missing(TIMES, without(values, 2))
    assert filled.dtype == np.float32
    assert_allclose(filled, values, atol=1e-6)


def test_a_data_frame_keeps_its_labels_and_types():
    index = pd.date_range("2025-01-01", periods=8, freq="s")
    rows = np.c_[TIMES, 2 * TIMES, TIMES, turning(0.3).as_quat()]
    table = pd.DataFrame(rows, index, ["x", "y", "z", "qx", "qy", "qz", "qw"])
    table = table.astype({"x": "float32", "y": "Float64", "z": "int64"})
    given = table.copy()
    given.iloc[2, 0] = NAN
    given.iloc[3, 1] = pd.NA
    given.iloc[4, 5] = NAN
    filled = fill_missing(given.index, given, KarcherMean(POSES))
    pd.testing.assert_frame_equal(filled, table)
    assert given.isna().sum().sum() == 3


def test_series_of_integers_and_of_matrices():
    counts = pd.Series([1, None, 2], [5, 5, 7], "Int64", "count")
    expected = pd.Series([1, 1.5, 2], [5, 5, 7], name="count")
    pd.testing.assert_series_equal(fill_missing(range(3), counts), expected)

    matrices = pd.Series(list(growing()), TIMES).reindex([0, 0.5, 1])
    filled = fill_missing(matrices.index, matrices)
    assert_allclose(filled[0.5], growing([0.5])[0])


def test_polars():
    polars = pytest.importorskip("polars")
    columns = {"a": [None, 1.0, None, 2.0], "b": [0, None, 3, 4], "c": [1, 2, 3, 4]}
    given = polars.DataFrame(columns).cast({"a": polars.Float32})
    model = KarcherMean(shape_functions=Linear("nan"))
    filled = fill_missing(given["c"], given, model)
    assert filled.rows() == [(None, 0, 1), (1, 1.5, 2), (1.5, 3, 3), (2, 4, 4)]
    assert filled.dtypes == [polars.Float32, polars.Float64, polars.Int64]
    assert fill_missing(given["c"], given["b"]).to_list() == [0, 1.5, 3, 4]

    vectors = polars.Series("v", [[0.0, 2.0], None, [2.0, 6.0]])
    assert fill_missing(range(3), vectors).to_list() == [[0, 2], [1, 4], [2, 6]]


def test_pyarrow():
    pyarrow = pytest.importorskip("pyarrow")
    given = pyarrow.table({"a": [None, 1.0, None, 2.0], "b": [0, None, 3, 4]})
    model = KarcherMean(shape_functions=Linear("nan"))
    expected = {"a": [None, 1, 1.5, 2], "b": [0, 1.5, 3, 4]}
    for table in given, given.to_batches()[0]:
        assert fill_missing(range(4), table, model).to_pydict() == expected
    assert fill_missing(range(4), given["b"]).to_pylist() == expected["b"]

    vectors = pyarrow.array([[0.0, 2.0], None, [2.0, 6.0]])
    assert fill_missing(range(3), vectors).to_pylist() == [[0, 2], [1, 4], [2, 6]]


def test_a_warning_is_given_once_with_the_rows_of_the_user():
    times = np.r_[0:6, 5, 6]
    given = without(np.c_[TIMES, TIMES], (1, 0), (2, 1))
    with pytest.warns(UserWarning, match=r"factor 0 .*Rows \(5, 6\) repeat") as caught:
        fill_missing(times, given)
    assert len(caught) == 1
    assert caught[0].filename == __file__


def test_a_swing_is_named_by_the_row_of_the_user(rng):
    times = np.r_[0:40, 340, 640:680]
    given = without(rng.normal(size=81), 3, 40)
    with pytest.warns(UserWarning, match="query 40 swings"):
        fill_missing(times, given, KarcherMean(shape_functions="spline"))


def test_the_cut_locus_is_named_by_the_rows_of_the_user():
    given = without(turning(1.0).as_matrix(), 1, 5)
    given[4] = given[6] = np.diag([1.0, -1, -1])
    model = ManifoldInterpolator("rotation", reference=np.eye(3))
    with pytest.warns(UserWarning) as caught:
        fill_missing(TIMES, given, model)
    assert any("at query 5," in str(warning.message) for warning in caught)


def test_quaternions_that_are_read_as_numbers_get_the_usual_warning():
    with pytest.warns(UserWarning, match="quaternion"):
        fill_missing(TIMES, without(turning(0.3).as_quat(), 2))


JOINTS = np.stack([turning(0.1).as_quat()] * 3, axis=1)
TABLE = pd.DataFrame({"x": TIMES, "speed": NAN})
ON_QUATERNIONS = KarcherMean("quaternion")
STRICT = KarcherMean(shape_functions=Linear("raise"))


@pytest.mark.parametrize(
    ("y", "estimator", "message"),
    [
        (without(JOINTS, np.s_[:, 2, 0]), ON_QUATERNIONS, "No row has factor 2 of y"),
        (TABLE, None, r"No row has factor 1 of y \(in 'speed'\)"),
        (np.full((8, 7), NAN), KarcherMean(POSES), "No row has factor 0, 0 .* 3 more"),
        ([None] * 8, None, "No row has y"),
        (growing() * NAN, None, r"Every point of y, of shape \(2, 2\)"),
        (without(JOINTS * [[1], [0], [1]], (0, 1)), ON_QUATERNIONS, r"1 \(factor 1\)"),
        (without(growing() + np.eye(2, k=1), 0, 1), None, "Sample 2 of y is square"),
        ([0, NAN, np.inf, 3, 4, 5, 6, 7], None, "Sample 2 of y contains infinity"),
        ([None, [1, 2], [1, 2, 3]], None, "Sample 2 of y has shape"),
        (TIMES[1:], None, "inconsistent numbers of samples"),
        (["a"] * 8, None, "real numbers"),
        ([], None, "no samples"),
        (None, None, "requires y"),
        (TIMES, "quaternion", r"KarcherMean\('quaternion'\)"),
        (without(TIMES, 2, 7), STRICT, "In filling y: Query 7 .*outside"),
    ],
)
def test_bad_input_is_named(y, estimator, message):
    with pytest.raises(ValueError, match=message):
        fill_missing(TIMES, y, estimator)


@pytest.mark.parametrize("regressor", REGRESSORS)
def test_the_error_for_a_missing_value_names_the_function(regressor):
    for y in [0, NAN, 2], [0, None, 2], np.ma.masked_equal([0, 1, 2], 1):
        with pytest.raises(ValueError, match=r"Sample 1 of y.*sksym\.fill_missing"):
            regressor().fit(range(3), y)
        assert_allclose(fill_missing(range(3), y, regressor()), [0, 1, 2], atol=1e-12)

    with pytest.raises(ValueError, match="Sample 1 of X") as caught:
        fill_missing([0, NAN, 2], range(3))
    assert "fill_missing" not in str(caught.value)
