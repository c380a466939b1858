"""Modes that turn so far that aligning to one mean would separate neighbours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import qmc

from sksym import KarcherMean, PODInterpolator, align_bases
from sksym.shape_functions import Spline
from tests.cases import T, assert_same_span
from tests.estimators.reduced.test_pod import errors

X, TIMES = 2 * np.pi * np.arange(60)[:, None] / 60, np.linspace(0, 1, 12)


def steady(a, b=0.5):
    """One mode, which turns by 200° as ``a`` goes from 0 to 1."""
    return np.cos(X - 3.5 * a * a - b) + 0.2 * np.sin(2 * X + a + b)


def transient(a, b=0.5):
    """Two modes that both turn."""
    second = 0.2 * np.cos(3 * X - 2 * a + 2 * b) * np.sin(5 * TIMES)
    return np.cos(X - 4.5 * a - b) * np.exp(-TIMES) + second


def beneath_a_strong_mode(a):
    return np.c_[30 * np.cos(5 * X - a), steady(a)]


def sampled(run, sites):
    return np.array([run(*np.atleast_1d(site)) for site in sites])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "rank", "dimension", "count", "bound"),
    [
        (steady, 1, 1, 20, 1e-5),
        (steady, 1, 2, 50, 1e-4),
        (transient, 2, 1, 14, 1e-4),
        (transient, 2, 2, 50, 1e-3),
        (beneath_a_strong_mode, 2, 1, 20, 1e-5),
    ],
)
def test_modes_that_turn_far(run, rank, dimension, count, bound, rng):
    sites = qmc.Halton(dimension, scramble=False).random(count)
    queries = rng.uniform(0.1, 0.85, (40, dimension))
    signs = rng.choice([-1, 1], (count, 1, 1))
    model = PODInterpolator(rank).fit(sites, signs * sampled(run, sites))
    assert errors(model.predict(queries), sampled(run, queries)).max() < bound


@pytest.mark.slow
def test_order_and_repeats_do_not_matter_and_loo_errors_are_those_of_refits(rng):
    sites, queries = np.linspace(0, 1, 16), rng.random(20)
    runs, model = sampled(steady, sites), PODInterpolator(1, shape_functions="spline")
    expected, found = model.fit(sites, runs).predict(queries), model.loo_errors()
    rows = rng.permutation(np.r_[:16, 3, 11])
    assert_same_span(
        model.fit(sites[rows], runs[rows]).predict(queries), expected, 1e-7
    )
    for row in range(1, 15):
        model.fit(np.delete(sites, row), np.delete(runs, row, 0))
        (error,) = errors(model.predict(sites[[row]]), runs[[row]])
        assert found[row] == pytest.approx(error, rel=1e-3, abs=1e-7)


def test_shape_functions_that_cannot_leave_a_site_out():
    sites, queries = np.linspace(0, 1, 16), np.linspace(0, 1, 50)

    def hats(_, queries):
        return np.maximum(1 - 15 * np.abs(queries - sites), 0)

    model = PODInterpolator(1, shape_functions=hats).fit(sites, sampled(steady, sites))
    chords = np.tensordot(hats(None, queries[:, None]), sampled(steady, sites), 1)
    assert_same_span(model.predict(queries), chords, 1e-7)


def test_a_mode_that_comes_back_reversed_after_a_period():
    def run(a):
        return np.cos(X - np.pi * a)

    sites, queries = np.arange(12) / 12, np.linspace(0, 1, 50)
    model = PODInterpolator(1, shape_functions=Spline(period=1))
    model.fit(sites, sampled(run, sites))
    assert errors(model.predict(queries), sampled(run, queries)).max() < 1e-3


def test_a_seam_that_no_alignment_avoids():
    def run(a):  # the other modes leave the first no spare column to turn through
        return np.c_[10 * np.cos(X - np.pi * a), 5 * np.cos(X * np.arange(2, 6))]

    sites = np.arange(12) / 12
    model = PODInterpolator(1, shape_functions=Spline(period=1))
    with pytest.warns(UserWarning, match="Runs .* are neighbours.*narrower range"):
        model.fit(sites, sampled(run, sites))
    model = PODInterpolator(1).fit(sites[:7], sampled(run, sites[:7]))
    assert_same_span(model.predict([0.3])[0], run(0.3)[:, :1], 1e-3)


def test_flow_over_a_step():
    flows = pytest.importorskip("smithers.dataset").NavierStokesDataset()
    runs = np.hstack([flows.snapshots[name] for name in ("vx", "vy", "p")])[..., None]
    model = PODInterpolator(1).fit(flows.params[100:135], runs[100:135])
    worst = errors(model.predict(flows.params[400:]), runs[400:]).max()
    assert worst < 2e-4
    assert worst / 3 < model.loo_errors().max() < 3 * worst


def curve(angles, rise):
    """Planes with one axis fixed, and the other winding up a helix."""
    bases = np.zeros((len(angles), 5, 2))
    bases[:, 0, 0] = 1
    bases[:, 1:, 1] = np.c_[
        np.cos(angles),
        np.sin(angles),
        rise * np.cos(angles / 3),
        rise * np.sin(angles / 3),
    ]
    return bases / np.linalg.norm(bases, axis=1, keepdims=True)


def assert_parallel(aligned, bases):
    """These bases are parallel already, so only one common rotation may differ."""
    assert_allclose(aligned, bases @ (bases[0].T @ aligned[0]), atol=1e-9)


def test_local_bases_are_aligned_through_their_neighbours(rng):
    bases = curve(np.linspace(0, 3, 30) ** 2, rise=1)
    aligned, transforms = align_bases(mixed := bases @ rng.normal(size=(30, 2, 2)))
    assert_parallel(aligned, bases)
    assert_allclose(mixed @ transforms, aligned, atol=1e-10)
    assert_allclose(align_bases(bases[::-1])[0], aligned[::-1], atol=1e-9)


def test_the_order_of_local_bases_tells_whether_the_ends_are_neighbours(rng):
    angles = 2.9 * np.linspace(0, 1, 20) ** 3
    bases, order = curve(angles, rise=0), rng.permutation(20)
    with pytest.warns(UserWarning, match="opposite ways.*order of their parameter"):
        align_bases(bases[order])
    assert_parallel(align_bases(bases)[0], bases)
    narrow = order[angles[order] < 1.4]
    assert_parallel(align_bases(bases[narrow])[0], bases[narrow])


def test_a_mean_subspace_is_right_at_90_degrees_from_its_fixed_basis():
    sites, queries = np.linspace(0, 6, 13), np.linspace(0, 6, 97)
    found = KarcherMean("grassmann").fit(sites, curve(sites, 0)).predict(queries)
    expected = curve(queries, 0)
    assert_allclose(found @ T(found), expected @ T(expected), atol=1e-9)


@pytest.mark.parametrize("start", range(0, 12, 3))
def test_quaternions_round_a_loop_change_sign_where_they_differ_most(start, rng):
    turns = np.roll(np.arange(12), start) * 2 * np.pi / 12
    sites, yaws = np.c_[np.cos(turns), np.sin(turns)], 0.8 * turns
    keys = np.c_[np.zeros((12, 2)), np.sin(yaws / 2), np.cos(yaws / 2)]
    signs = rng.choice([-1, 1], (12, 1))
    found = KarcherMean("quaternion").fit(sites, signs * keys).predict(sites)
    assert_allclose(found * np.sign(found[0] @ keys[0]), keys, atol=1e-9)
