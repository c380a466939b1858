"""Whatever comes in, a call returns points on the space or gives a clear message."""

import os
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import sksym
from tests.cases import T

SETTINGS = settings(
    max_examples=int(os.environ.get("SKSYM_EXAMPLES", "40")),
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
pytestmark = pytest.mark.usefixtures("path")

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)
counts = st.integers(1, 7)
gaps = st.sampled_from([0, 1e-16, 1e-13, 1e-9, 1e-5, 0.3, 1.0])
shapes = st.sampled_from(["auto", "rbf", "linear", "idw"])

AT_THE_CUT = ["no derivative"]
CROWDED = ["too far from the sites", "so far out", "very close to a line"]


@contextmanager
def clear_outcome(refusals):
    """Let pass sksym's own warnings, and only the errors that the input can earn."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except ValueError as error:
            assert any(cause in str(error) for cause in refusals), error
    assert all(issubclass(w.category, UserWarning) for w in caught), caught[0]


def exercise(rng, values, space, gap, shape_functions, on_space, refusals=()):
    count, dimension = len(values), rng.integers(1, 4)
    sites = rng.normal(size=(count, dimension))
    sites[-1] = sites[0] + gap * rng.normal(size=dimension)
    sites[:, -1] = sites[:, 0] + rng.choice([gap, 1]) * sites[:, -1]
    queries = np.r_[sites[:2], rng.normal(size=(3, dimension))]
    for regressor in (sksym.ManifoldInterpolator, sksym.KarcherMean):
        # Sites that nearly coincide or lie on a line magnify the values' differences.
        with clear_outcome([*refusals, *CROWDED * (0 < gap < 0.1)]):
            model = regressor(space, shape_functions=shape_functions).fit(sites, values)
            on_space(model.predict(queries))
            assert np.isfinite(model.predict_gradient(queries[2:])).all()
            assert (
                count < 2
                or np.isfinite([*model.loo_errors(), model.score(sites, values)]).all()
            )
    with clear_outcome(refusals):
        weights = rng.normal(1, 1, count)
        on_space(
            sksym.karcher_mean(values, weights * np.sign(weights.sum()), space=space)
        )
    with clear_outcome(refusals):
        on_space(sksym.geometric_median(values, space=space, max_iter=30))
    with clear_outcome(refusals):
        transformer = sksym.TangentTransformer(space)
        on_space(transformer.inverse_transform(transformer.fit_transform(values)))


def orthonormal(a):
    assert np.abs(T(a) @ a - np.eye(a.shape[-1])).max() < 1e-13


@pytest.mark.slow
@SETTINGS
@given(
    generators,
    counts,
    st.integers(1, 5),
    st.integers(0, 2),
    st.floats(-290, 290),
    st.floats(0, 17),
    gaps,
    shapes,
)
def test_symmetric_matrices(rng, count, n, negatives, scale, condition, gap, shape):
    signs = np.where(np.arange(n) < negatives, -1, 1)
    q = np.linalg.qr(rng.normal(size=(n, n)) + gap * rng.normal(size=(count, n, n)))[0]
    spectra = signs * 10 ** (scale - condition * rng.uniform(size=(count, 1, n)))
    values = (q * spectra) @ T(q)

    def on_space(a):
        assert np.isfinite(a).all()
        assert (a == T(a)).all()
        a = a / np.abs(a).max(axis=(-2, -1), keepdims=True)
        assert (np.sort(signs) * np.linalg.eigvalsh(a) > -1e-15).all()

    refusals = ["singular", "negative", "so far out"] * (
        condition > 6 or abs(scale) > 250
    )
    if 0 < negatives < n:
        refusals += ["no geodesic", "no derivative", "so far out"]
    values = values / 2 + T(values) / 2
    exercise(rng, values, "fixed_signature", gap, shape, on_space, refusals)


@SETTINGS
@given(generators, counts, st.integers(1, 3), st.integers(0, 9), gaps, gaps, shapes)
def test_subspaces_near_right_angles(rng, count, p, extra, short, gap, shape):
    q = np.linalg.qr(rng.normal(size=(2 * p + extra,) * 2))[0]
    angles = rng.choice([0, short, np.pi / 2 - short, np.pi / 2], (count, 1, p))
    values = q[:, :p] * np.cos(angles) + q[:, p : 2 * p] * np.sin(angles)
    exercise(
        rng,
        values @ rng.normal(size=(count, p, p)),
        "grassmann",
        gap,
        shape,
        orthonormal,
        AT_THE_CUT,
    )


@pytest.mark.slow
@SETTINGS
@given(generators, counts, st.integers(2, 5), gaps, gaps, shapes)
def test_rotations_near_half_turns(rng, count, n, short, gap, shape):
    skew = rng.normal(size=(n, n)) + gap * rng.normal(size=(count, n, n))
    skew -= T(skew)
    angles = rng.choice([0, short, np.pi - short, short - np.pi], count)
    pairs = zip(angles / np.linalg.norm(skew, 2, axis=(1, 2)), skew, strict=True)

    def on_space(a):
        orthonormal(a)
        assert (np.linalg.det(a) > 0).all()

    exercise(
        rng,
        np.array([expm(t * x) for t, x in pairs]),
        "rotation",
        gap,
        shape,
        on_space,
        AT_THE_CUT,
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_ordinary_input_is_answered_alike_in_any_order(case, regressor, seed):
    """No error and no warning: the tests turn warnings into errors."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(size=(rng.integers(2, 12), 1 + seed))
    values, order = case.field(rng, 1 + seed)(sites), rng.permutation(len(sites))
    queries = rng.dirichlet(np.ones(len(sites)), 4) @ sites
    found, shuffled = (
        regressor(case.space).fit(sites[rows], values[rows]).predict(queries)
        for rows in (slice(None), order)
    )
    case.assert_on_space(found)
    case.assert_close(shuffled, found, 1e-8)
