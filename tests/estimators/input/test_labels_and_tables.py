"""One label or one time means the same in every container."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksym import ManifoldInterpolator, Recenter, karcher_mean

pd = pytest.importorskip("pandas")
SCALES = np.array([1.0, 4, 100, 400])
POINTS = SCALES[:, None, None] * np.eye(2)
START = pd.Timestamp("2024-03-01")
HOURS = pd.Series(pd.to_timedelta([0, 0, 5, 5], "h"))
LABELS = {
    "days": START + 24 * HOURS,
    "hours of one day": START + HOURS,
    "nanoseconds": START + pd.Series(pd.to_timedelta([1, 1, 2, 2], "ns")),
    "zoned": (START + HOURS).dt.tz_localize(datetime.timezone(HOURS[2])),
    "durations": HOURS,
}
CONTAINERS = {
    "series": lambda labels: labels,
    "list": list,
    "numpy": lambda labels: pd.Index(labels).to_numpy(labels.dtype.base),
    "numpy scalars": lambda labels: list(CONTAINERS["numpy"](labels)),
    "categories": lambda labels: labels.astype("category"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("first", CONTAINERS)
def test_a_label_is_known_in_another_container(kind, first):
    labels = LABELS[kind]
    given = CONTAINERS[first](labels)
    assert_allclose(karcher_mean(POINTS, groups=given)[:, 0, 0], [2, 200])
    model = Recenter().fit(POINTS, groups=given)
    for container in CONTAINERS.values():
        moved = model.transform(3 * POINTS, groups=container(labels))
        assert_allclose(moved[:, 0, 0], [1.5, 6, 1.5, 6])
        model.partial_fit(POINTS, groups=container(labels))
    assert list(model.counts_.values()) == [12, 12]


def test_a_day_is_known_as_a_date_a_month_and_a_string():
    days = [datetime.date(2024, month, 1) for month in (3, 3, 4, 4)]
    model = Recenter().fit(POINTS, groups=days)
    assert list(model.means_) == days[::2]
    for label in (START, START.to_pydatetime(), np.datetime64("2024-03"), "2024-03-01"):
        assert_allclose(
            model.transform(POINTS[2:], groups=[label] * 2)[:, 0, 0], [50, 200]
        )


@pytest.mark.parametrize(
    "form", ["table", "record_batch", "array", "chunked", "pandas"]
)
def test_pyarrow_keeps_its_time_zone(form):
    pa = pytest.importorskip("pyarrow")

    def table(hours, zone):
        column = pa.array(3600 * np.array(hours), pa.timestamp("s", zone))
        if form == "pandas":
            return pa.table({"t": column}).to_pandas(types_mapper=pd.ArrowDtype)
        if form in ("array", "chunked"):
            return column if form == "array" else pa.chunked_array([column])
        return getattr(pa, form)({"t": column})

    model = ManifoldInterpolator().fit(table([0, 10, 20], "+09:00"), [0, 10, 20])
    for zone in ("+09:00", "UTC"):
        assert_allclose(model.predict(table([4], zone)), [4])
    with pytest.raises(ValueError, match="without a time zone, but in fit"):
        model.predict(table([4], None))


@pytest.mark.parametrize("form", [lambda index: index, list, pd.MultiIndex.to_numpy])
@pytest.mark.parametrize("zone", [None, "UTC"])
def test_a_multiindex_of_dates_and_numbers_is_read(form, zone):
    days = pd.date_range(START, periods=3, tz=zone)
    sites = pd.MultiIndex.from_product([days, [0.0, 1.0]])
    model = ManifoldInterpolator().fit(form(sites), [0, 1, 10, 11, 20, 21])
    query = pd.MultiIndex.from_tuples([(days[1] + pd.Timedelta(hours=12), 0.25)])
    assert_allclose(model.predict(form(query)), [15.25])


@pytest.mark.parametrize("form", [list, np.array, pd.Series, pd.DataFrame, pd.Index])
def test_dates_as_text_are_told_their_conversion(form):
    text = ["2024-03-01", "2024-03-05"]
    model = ManifoldInterpolator().fit(pd.to_datetime(text), [0, 4])
    for call in (model.predict, lambda X: ManifoldInterpolator().fit(X, [0, 4])):
        with pytest.raises(ValueError, match=r"Sample 0 of X is text.*to_datetime"):
            call(form(text))
    assert_allclose(model.predict(np.array(["2024-03-02"]).astype("datetime64[us]")), 1)
