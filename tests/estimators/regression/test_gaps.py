"""``max_gap`` takes wide gaps out of the domain, and each piece is fitted alone."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksym import KarcherMean
from sksym.shape_functions import Linear, Spline
from tests.estimators.regression.measured import measure, track

PIECES = [np.linspace(0, 2, 21), np.r_[4.0], np.r_[6.5, 6.6], np.linspace(9, 10, 11)]
SITES = np.concatenate(PIECES)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Linear, Spline])
@pytest.mark.parametrize("outside", ["clamp", "extend"])
def test_each_piece_is_fitted_alone(regressor, rng, kind, outside):
    def fit(sites, **options):
        model = regressor(shape_functions=kind(outside=outside, **options))
        return model.fit(sites, np.exp(np.sin(sites))[:, None, None] * np.eye(2))

    order = rng.permutation(len(SITES))
    whole = pickle.loads(pickle.dumps(fit(SITES[order], max_gap=0.1)))
    errors = whole.loo_errors()[np.argsort(order)]
    for piece in PIECES:
        alone, queries = fit(piece), rng.uniform(piece[0] - 0.2, piece[-1] + 0.2, 30)
        for method in ("predict", "predict_gradient", "predict_hessian"):
            found, expected = (getattr(m, method)(queries) for m in (whole, alone))
            assert_allclose(found, expected, atol=1e-7)
        if len(piece) > 1:
            assert_allclose(errors[np.isin(SITES, piece)], alone.loo_errors(), 0, 1e-8)
    assert errors[21] == pytest.approx(np.sqrt(2) * (np.sin(2) - np.sin(4)))


@pytest.mark.parametrize("kind", [Linear, Spline])
def test_outside_decides_what_a_gap_gets(regressor, kind):
    stamps = np.datetime64("2025-03-01") + (1000 * SITES).round().astype("m8[ms]")
    queries = stamps[0] + np.array([9500, 2000, 3000, 4000, 8999], "m8[ms]")
    gap = np.timedelta64(1, "s")
    model = regressor(shape_functions=kind(outside="nan", max_gap=gap))
    found = model.fit(stamps, SITES).predict(queries)
    assert_allclose(found, [9.5, 2, np.nan, 4, np.nan])
    model.set_params(shape_functions__outside="raise").fit(stamps, SITES)
    with pytest.raises(ValueError, match=r"Query 2 .* outside the domain"):
        model.predict(queries)


def test_smoothing_does_not_cross_a_gap(regressor):
    values = np.repeat([0.0, 5, -3, 8], list(map(len, PIECES)))
    model = regressor(shape_functions=Spline(smoothing=20, max_gap=1))
    assert_allclose(model.fit(SITES, values).predict(SITES), values, atol=1e-6)
    assert np.isfinite(model.loo_errors()).all()


def test_a_track_may_turn_unseen_in_a_dropout(rng):
    times = np.r_[np.linspace(0, 3, 300), np.linspace(5, 8, 300)]
    keys, _ = measure(rng, truth := track(times, 8), 1)
    model = KarcherMean(
        "quaternion", shape_functions=Spline(smoothing="auto", max_gap=1)
    )
    found = model.fit(times, keys).predict(times)
    assert np.degrees(model.space_.distance(found, truth.as_quat())).max() < 1


def test_a_piece_may_run_across_the_end_of_a_period(regressor):
    hours = np.r_[0:7, 18:24]
    spline = Spline(period=24, max_gap=2, outside="nan")
    model = regressor(shape_functions=spline).fit(hours, ((hours + 12) % 24) ** 2.0)
    assert_allclose(model.predict([23.5, 47.5, 12]), [11.5**2, 11.5**2, np.nan])
    closed = [Spline(period=24, max_gap=gap) for gap in (12, None)]
    found = [
        regressor(shape_functions=s).fit(hours, hours).predict([9]) for s in closed
    ]
    assert_array_equal(*found)


@pytest.mark.parametrize("kind", [Linear, Spline])
def test_the_sites_must_be_on_a_line(regressor, rng, kind):
    model = regressor(shape_functions=kind(outside="nan", max_gap=1.95))
    model.fit(np.outer(SITES, [0.6, -0.8]), SITES)
    assert_allclose(model.predict(np.outer([1.05, 3], [0.6, -0.8])), [1.05, np.nan])
    with pytest.raises(ValueError, match="max_gap is for sites on a line"):
        model.fit(rng.random((9, 2)), range(9))
    with pytest.raises(ValueError, match="max_gap must be a finite positive number"):
        model.set_params(shape_functions__max_gap=-1).fit(SITES, SITES)
