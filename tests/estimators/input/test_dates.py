"""Dates, durations and large integers as sites."""

import datetime as dt
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from sklearn.linear_model import Ridge

from sksym import KarcherMean, ManifoldInterpolator

START = np.datetime64("2024-03-31T00:00:00")  # the clocks change in Europe at 01:00
SECONDS, ASKED = np.array([0, 1800, 7200, 9000]), np.array([60, 3600, 8000])
ZONE = dt.timezone(dt.timedelta(hours=-7))


def pandas():
    return pytest.importorskip("pandas", "2")


def polars():
    return pytest.importorskip("polars")


def stamps(seconds, unit="us"):
    return (START + seconds.astype("m8[s]")).astype(f"M8[{unit}]")


def aware(seconds):
    return [t.replace(tzinfo=dt.UTC).astimezone(ZONE) for t in stamps(seconds).tolist()]


def index(seconds, zone):
    return pandas().DatetimeIndex(stamps(seconds), tz="UTC").tz_convert(zone)


def series(seconds, zone):
    times = polars().Series(stamps(seconds, "ms")).dt.replace_time_zone("UTC")
    return times.dt.convert_time_zone(zone)


FORMS = {
    "dates without a time zone": [
        lambda s: stamps(s, "s"),
        lambda s: stamps(s, "20s"),
        lambda s: stamps(s, "ns")[:, None],
        lambda s: stamps(s).tolist(),
        lambda s: list(stamps(s)),
        lambda s: pandas().Series(stamps(s, "ms")),
        lambda s: list(pandas().DatetimeIndex(stamps(s))),
        lambda s: polars().Series(stamps(s, "ns")),
    ],
    "dates with a zone": [
        aware,
        lambda s: index(s, "Europe/Berlin"),
        lambda s: list(index(s, "Europe/Berlin")),
        lambda s: pandas().DataFrame(index(s, "Asia/Tokyo")),
        lambda s: series(s, "Europe/Berlin"),
    ],
    "durations": [
        lambda s: s.astype("m8[s]"),
        lambda s: s.astype("m8[s]").tolist(),
        lambda s: pandas().to_timedelta(s, unit="s"),
        lambda s: polars().Series(s.astype("m8[s]").astype("m8[ns]")),
    ],
    "numbers": [np.asarray, lambda s: s / 1],
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", FORMS)
def test_any_form_gives_the_same_instants_and_rates_per_second(kind, regressor):
    for fitted in FORMS[kind]:
        model = regressor().fit(fitted(SECONDS), 3.0 * SECONDS)
        model = pickle.loads(pickle.dumps(model))
        for asked in FORMS[kind]:
            assert_allclose(model.predict(asked(ASKED)), 3 * ASKED, rtol=1e-10)
        assert_allclose(model.predict_gradient(fitted(ASKED)), 3, rtol=1e-10)
        assert_allclose(model.score(fitted(ASKED), 3 * ASKED), 1)


@pytest.mark.parametrize("kind", FORMS)
def test_kinds_do_not_mix(kind):
    model = KarcherMean().fit(FORMS[kind][0](SECONDS), SECONDS)
    for other in FORMS.keys() - {kind}:
        for form in FORMS[other]:
            with pytest.raises(ValueError, match=f"{other}, but in fit it held {kind}"):
                model.predict(form(ASKED))
    assert model.fit([0.0, 2], [0, 2]).predict([1.0]) == 1
    with pytest.raises(ValueError, match=r"Sample 2 .*starts with dates with a zone"):
        model.fit([*aware(SECONDS)[:2], dt.datetime(2024, 4, 1)], [0, 1, 2])


@pytest.mark.parametrize("library", [pandas, polars])
def test_dates_beside_numbers_in_a_frame(library, regressor):
    def frame(seconds, depths, unit):
        return library().DataFrame({"time": stamps(seconds, unit), "depth": depths})

    depths = np.array([0.0, 1, 0, 1])
    model = regressor().fit(frame(SECONDS, depths, "us"), SECONDS + 100 * depths)
    queries = frame(np.array([3600]), [0.5], "ns")
    assert_allclose(model.predict(queries), 3650)
    assert_allclose(model.predict_gradient(queries), [[1, 100]])


@pytest.mark.parametrize("library", [pandas, polars])
def test_a_frame_with_dates_keeps_its_column_names(library, regressor):
    frame = library().DataFrame
    if not hasattr(Ridge().fit(frame({"time": SECONDS}), SECONDS), "feature_names_in_"):
        pytest.skip("This scikit-learn reads no names from this library's frames.")
    sites = frame({"time": stamps(SECONDS), "depth": [0.0, 1, 0, 1]})
    model = regressor().fit(sites, SECONDS)
    assert model.feature_names_in_.tolist() == ["time", "depth"]


def test_durations_beside_integers_in_a_list():
    rows = [[np.timedelta64(ms, "ms"), level] for ms in (0, 2) for level in (0, 1)]
    model = KarcherMean().fit(rows, [0, 1, 2, 3])
    assert_allclose(model.predict_gradient(rows[:1]), [[1000, 1]])


def test_what_is_no_instant_is_refused():
    for sites in ([dt.time(1), dt.time(2)], pandas().period_range("2020", periods=2)):
        with pytest.raises(ValueError, match="not instants"):
            KarcherMean().fit(sites, [0, 1])
    with pytest.raises(ValueError, match="no samples"):
        KarcherMean().fit(stamps(SECONDS[:0]), [])


def test_days_months_and_single_queries():
    model = KarcherMean().fit([dt.date(1500, 1, 1), dt.date(1500, 3, 2)], [0, 60])
    for query in (
        np.datetime64("1500-02"),
        dt.datetime(1500, 2, 1),
        dt.date(1500, 2, 1),
    ):
        assert_allclose(model.predict(query), [31])
    assert model.predict(np.datetime64("2200-01-01", "ns")) == 60
    with pytest.raises(ValueError, match="cannot be counted in seconds"):
        model.fit(np.array([1, 2], "m8[M]"), [0, 1])
    with pytest.raises(ValueError, match="Sample 0 of X does not fit"):
        model.fit([dt.date(1500, 1, 1), np.datetime64("2000-01-01", "ns")], [0, 1])


def test_a_missing_date_names_its_row():
    times = stamps(SECONDS)
    times[2] = np.datetime64("NaT", "us")
    zoned = pandas().DatetimeIndex(times, tz="UTC")
    for given in (times, times.tolist(), zoned, list(zoned), polars().Series(times)):
        with pytest.raises(ValueError, match="Sample 2 of X has a missing value"):
            KarcherMean().fit(given, SECONDS)


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        np.ndarray.tolist,
        lambda ticks: ticks.astype(np.uint64) + np.uint64(2**63),
        lambda ticks: -ticks,
        lambda ticks: [10**30 + tick for tick in ticks.tolist()],
        lambda ticks: ticks.astype("M8[ns]"),
        lambda ticks: ticks.astype("m8[ns]"),
        lambda ticks: [[tick, 0.5] for tick in ticks.tolist()],
        lambda ticks: pandas().DataFrame({"t": ticks, "x": 0.5}),
        lambda ticks: pandas().Series(ticks, dtype="Int64"),
        lambda ticks: list(pandas().to_datetime(ticks, utc=True)),
        lambda ticks: polars().DataFrame({"t": ticks, "x": 0.5}),
    ],
)
def test_nanoseconds_since_1970_are_exact(form, regressor):
    def turn(steps):
        return Rotation.from_rotvec(np.outer(steps, [0, 0, 5]), degrees=True)

    first, asked = 1_699_999_999_999_996_123, np.array([1, 2500, 8999])
    model = regressor().fit(form(first + 1000 * np.arange(10)), turn(np.arange(10)))
    found = model.predict(form(first + asked))
    assert_allclose(found, turn(asked / 1000).as_matrix(), rtol=0, atol=1e-12)


def test_floats_may_query_large_integers():
    model = KarcherMean().fit(2**60 + np.array([1, 1025]), [0, 1024])
    assert_allclose(model.predict([2.0**60 + 512]), 511, rtol=1e-15)


def test_ordinary_integers_reach_a_callable_as_they_are():
    def weights(sites, queries):
        assert_array_equal(sites[:, 0], [2000, 2010])
        return np.c_[2010 - queries, queries - 2000]

    model = ManifoldInterpolator(shape_functions=weights).fit([2000, 2010], [0, 10])
    assert_allclose(model.predict([2003]), 3)
