"""Runs and inner products as users have them, and the remedies that errors name."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sksym import (
    KarcherMean,
    ManifoldInterpolator,
    PODInterpolator,
    PrincipalSubspace,
    TangentTransformer,
    align_bases,
)
from sksym.spaces import Grassmann
from tests.cases import assert_same_span
from tests.estimators.reduced.test_pod import BETWEEN, SPEEDS, N, errors, pulse, runs

WEIGHTS = np.arange(N) % 5 + 1
BASES = np.linalg.svd(runs(SPEEDS), full_matrices=False)[0][..., :2]


def pod(snapshots, rank=3, sites=SPEEDS, **options):
    return PODInterpolator(rank, **options).fit(sites, snapshots)


def angles_drawn(mass):
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    plotting = pytest.importorskip("sksym.plotting")
    plotting.principal_angles(SPEEDS, BASES, inner_product=mass, ax=axes)
    return [line.get_ydata() for line in axes.lines]


def on_grassmann(regressor):
    def predict(mass):
        model = regressor(Grassmann(inner_product=mass)).fit(SPEEDS, BASES)
        return pickle.loads(pickle.dumps(model)).predict(BETWEEN)

    return predict


@pytest.mark.parametrize(
    "call",
    [
        lambda m: pod(runs(SPEEDS), inner_product=m).predict(BETWEEN),
        lambda m: pod(runs(SPEEDS), inner_product=m).score(BETWEEN, runs(BETWEEN)),
        lambda m: abs(
            PrincipalSubspace(2, inner_product=m).fit_transform(runs(SPEEDS))
        ),
        lambda m: align_bases(BASES, inner_product=m)[0],
        lambda m: TangentTransformer(Grassmann(inner_product=m)).fit_transform(BASES),
        on_grassmann(ManifoldInterpolator),
        on_grassmann(KarcherMean),
        angles_drawn,
    ],
)
def test_a_vector_of_weights_is_a_diagonal_mass_matrix(call):
    expected = call(np.diag(WEIGHTS))
    for weights in (WEIGHTS, WEIGHTS.tolist()):
        assert_allclose(call(weights), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("weights", "message"),
    [(WEIGHTS - 1, "not positive"), (WEIGHTS[1:], "length 120"), ([], "square")],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=f"inner_product .*{message}.*n positive"):
        pod(runs(SPEEDS), inner_product=weights)


@pytest.mark.slow
@pytest.mark.parametrize("times", [24, N])
def test_pymor_arrays_and_operators(times):
    arrays = pytest.importorskip("pymor.vectorarrays.numpy")
    operators = pytest.importorskip("pymor.operators.numpy")
    snapshots = [pulse(speed, times=times) for speed in SPEEDS]
    given = [arrays.NumpyVectorSpace(N).from_numpy(run) for run in snapshots]
    mass = operators.NumpyMatrixOperator(np.diag(WEIGHTS))
    with pytest.raises(ValueError, match=r"pyMOR operator has its array in \.matrix"):
        pod(given, inner_product=mass)
    model, expected = (pod(s, inner_product=mass.matrix) for s in (given, snapshots))
    assert_allclose(model.predict(BETWEEN), expected.predict(BETWEEN), atol=1e-12)
    assert model.score(SPEEDS, given) == pytest.approx(
        expected.score(SPEEDS, snapshots)
    )


def test_pymor_parameters():
    parameters = pytest.importorskip("pymor.parameters.base")
    sites = np.c_[SPEEDS, 0.1 + SPEEDS**2 / 4]
    given = [parameters.Mu(width=width, speed=speed) for speed, width in sites]
    model = PODInterpolator(3).fit(given, runs(sites))
    expected = PODInterpolator(3).fit(sites, runs(sites)).predict(sites[:2])
    assert_allclose(model.predict(given[:2]), expected, atol=1e-12)
    assert_allclose(model.predict(given[0]), expected[:1], atol=1e-12)


@pytest.mark.parametrize("kind", [np.float32, np.float16])
def test_rounding_adds_no_columns(kind):
    snapshots = runs(SPEEDS)
    double, single = (pod(snapshots.astype(k), 8) for k in (float, kind))
    assert 8 <= single.basis_.shape[1] <= double.basis_.shape[1] < 30
    exact, found = (errors(m.predict(BETWEEN), runs(BETWEEN)) for m in (double, single))
    assert (found < 1.1 * exact + 2 * np.finfo(kind).eps).all()


def test_a_rank_beyond_the_precision_of_fading_spectra_is_filled():
    bases = pod(runs(SPEEDS).astype(np.float32), 22).predict(BETWEEN)
    assert_allclose(bases[0].T @ bases[0], np.eye(22), atol=1e-12)
    assert errors(bases, runs(BETWEEN)).max() < 1e-6


@pytest.mark.parametrize("kind", [float, np.float32])
def test_rounding_is_not_taken_for_a_mode(kind, rng):
    snapshots = (rng.normal(size=(7, N, 2)) @ rng.normal(size=(2, 9))).astype(kind)
    with pytest.raises(ValueError, match=r"only 2 independent.*Lower it"):
        pod(snapshots, 3)
    assert errors(pod(snapshots, 2).predict(SPEEDS), snapshots).max() < 1e-5
    with pytest.warns(UserWarning, match="no spectral gap.*another rank"):
        PrincipalSubspace(3).fit_transform(snapshots)
    assert errors(PrincipalSubspace(2).fit_transform(snapshots), snapshots).max() < 1e-5


@pytest.mark.parametrize(
    ("bad", "remedy", "mend"),
    [
        (pulse(0.3).T, "Transpose it", np.transpose),
        (pulse(0.3, n=2 * N - 1), "one mesh", lambda run: run[::2]),
        (np.where(pulse(0.3) < 1e-9, np.nan, pulse(0.3)), "Mend", np.nan_to_num),
        (pulse(0.3) * 0, "Leave it out", None),
        (pulse(0.3) + np.inf, "leave it out", None),
    ],
)
def test_the_remedy_for_a_bad_run(bad, remedy, mend):
    sites, good = SPEEDS[[0, 1, 2, 4, 5, 6, 3]], list(runs(np.delete(SPEEDS, 3)))
    with pytest.raises(ValueError, match=f"Run 6 .*{remedy}"):
        pod([*good, bad], sites=sites)
    model = pod([*good, mend(bad)], sites=sites) if mend else pod(good, sites=sites[:6])
    assert_same_span(model.predict([0.3])[0], np.linalg.svd(pulse(0.3))[0][:, :3], 1e-2)


def test_the_remedies_for_bad_shapes():
    run, solutions = pulse(0.3), runs(SPEEDS)[..., -1]
    with pytest.raises(ValueError, match="one run for each row of X"):
        pod(run, sites=[0.3])
    assert pod([run], sites=[0.3]).score([0.3], [run]) > 0.99
    for options in ({"covariance": False}, {"shape_functions": "rbf"}):
        with pytest.raises(ValueError, match=r"Run 0 has 1 snap.*Lower the rank.*krig"):
            pod(solutions, 2, **options)
        assert pod(solutions, 1, **options).score(SPEEDS, solutions) == pytest.approx(1)
    with pytest.raises(ValueError, match=r"together have only 2.*add runs"):
        pod(solutions[:2], 3, SPEEDS[:2])
    assert pod(solutions, 3).score(SPEEDS, solutions) == pytest.approx(1)
    with pytest.raises(ValueError, match=r"passed as \[basis\]"):
        align_bases(BASES[0])
    assert_same_span(align_bases([BASES[0]])[0][0], BASES[0], 1e-12)
    with pytest.raises(ValueError, match="check rowvar"):
        PrincipalSubspace(3).fit([run[:, ::12].T])
    with pytest.raises(ValueError, match=r"2 vectors.*Lower it"):
        PrincipalSubspace(3, rowvar=False).fit_transform([run[:, ::12].T])
    (basis,) = PrincipalSubspace(2, rowvar=False).fit_transform([run[:, ::12].T])
    assert_same_span(basis, run[:, ::12], 1e-12)


def test_more_modes_mend_a_right_angle():
    axes = np.eye(3)[:, [[0, 1], [0, 1], [1, 0]]].swapaxes(0, 1)
    with pytest.warns(UserWarning, match="Keep more modes"):
        align_bases(axes[..., :1])
    aligned, _ = align_bases(axes)
    assert_allclose(aligned, aligned[[0, 0, 0]], atol=1e-12)


def test_the_remedies_for_a_singular_inner_product(rng):
    free = sparse.diags([-1.0, 2, -1], [-1, 0, 1], shape=(6, 6)).toarray()
    free[0, 0] = free[-1, -1] = 1
    sets = rng.normal(size=(2, 6, 8))
    with pytest.raises(
        ValueError, match=r"Remove the unknowns.*multiple of the identity"
    ):
        PrincipalSubspace(2, inner_product=free).fit_transform(sets)
    for mass, own in [(free[1:, 1:], sets[:, 1:]), (free + 0.1 * np.eye(6), sets)]:
        basis = PrincipalSubspace(2, inner_product=mass).fit_transform(own)[0]
        assert_allclose(basis.T @ mass @ basis, np.eye(2), atol=1e-12)
