"""What the messages of regressors and shape functions advise, when done, works."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sksym import KarcherMean, ManifoldInterpolator
from sksym.shape_functions import (
    RBF,
    Grid,
    InverseDistance,
    Kriging,
    Linear,
    LocalLinear,
    Mesh,
    Spline,
)
from tests.cases import random_spd

RNG = np.random.default_rng(0)
SCATTERED, MANY, WIDE = (
    RNG.random((40, 2)),
    RNG.random((10_001, 2)),
    RNG.random((40, 9)),
)
LINE = np.arange(6.0)[:, None]
GRID = Grid().nodes(range(4), range(4))
TWINS = np.r_[SCATTERED, SCATTERED[:1] + 1e-13]
DECADES = np.logspace(-9, 0, 40)[:, None]
TRACKS = np.concatenate(
    [Grid().nodes(np.linspace(0, 1, 90 + k), [k]) for k in range(3)]
)
SQUARE = Grid().nodes([0, 1], [0, 1])
CELLS = [[0, 1, 2], [1, 3, 2]]
QUADRATIC = Mesh(CELLS, 2)


def use(weights, sites=SCATTERED, at=None, method="predict", noise=0):
    """Return a function that fits a linear field, and calls a method at a query."""

    def run():
        values = sites.sum(axis=1) + noise * np.arange(len(sites))
        model = ManifoldInterpolator(shape_functions=weights).fit(sites, values)
        return getattr(model, method)(sites[1:2] if at is None else [at])

    return run


def gradient(weights):
    return use(weights, method="predict_gradient")


def flat(sites, queries):
    return np.ones((len(queries), len(sites)))


# A call that fails, then each piece of advice with a call that takes it.
ADVICE = [
    (use(RBF), {"RBF(...)": use(RBF())}),
    (gradient(flat), {"RBF()": gradient(RBF())}),
    (use(lambda s, q: 0 * flat(s, q)), {"positive sum": use(flat)}),
    (gradient(InverseDistance(1)), {"power of 2": gradient(InverseDistance(2))}),
    (
        use(Linear("raise"), at=[5, 5]),
        {"outside='clamp'": use(Linear("clamp"), at=[5, 5])},
    ),
    (
        use(Spline(outside="extend"), LINE, [1e9]),
        {"outside='clamp'": use(Spline(outside="clamp"), LINE, [1e9])},
    ),
    (use(RBF(), at=[1e9, 0]), {"Linear()": use(Linear(), at=[1e9, 0])}),
    (
        use(Linear("extend")),
        {"RBF()": use(RBF(), at=[2, 2]), "outside='clamp'": use(Linear(), at=[2, 2])},
    ),
    (
        use(Linear(), WIDE),
        {
            "RBF(neighbors=": use(RBF(neighbors=30), WIDE),
            "InverseDistance(neighbors=": use(InverseDistance(neighbors=30), WIDE),
        },
    ),
    (use(RBF(), MANY), {"RBF(neighbors=30)": use(RBF(neighbors=30), MANY)}),
    (use(RBF(neighbors=2000), MANY), {"Some tens": use(RBF(neighbors=50), MANY)}),
    (use(RBF("gaussian")), {"epsilon=": use(RBF("gaussian", epsilon=5))}),
    (
        use(RBF("gaussian", epsilon=0.1)),
        {
            "smoothing=": use(RBF("gaussian", epsilon=0.1, smoothing=1e-3)),
            "larger epsilon=": use(RBF("gaussian", epsilon=5)),
            "rougher kernel": use(RBF("linear")),
            "Linear()": use(Linear()),
        },
    ),
    (use(RBF(), TWINS), {"Merge sites": use(RBF(), TWINS[:-1])}),
    (use(RBF(), DECADES), {"logarithm": use(RBF(), np.log(DECADES))}),
    (
        use(RBF(neighbors=8), TRACKS),
        {
            "Raise neighbors=": use(RBF(neighbors=250), TRACKS),
            "RBF(neighbors='auto')": use(RBF(neighbors="auto"), TRACKS),
            "Linear()": use(Linear(), TRACKS),
        },
    ),
    (use(Grid()), {"Linear()": use(Linear()), "RBF()": use(RBF())}),
    (
        use(Grid(2), GRID),
        {
            ".nodes(...)": use(Grid(2), Grid(2).nodes([0, 3], [0, 3])),
            "degree=1": use(Grid(1), GRID),
        },
    ),
    (use(Grid(3), GRID[1:]), {"degree=1": use(Grid(1), GRID[1:])}),
    (use(Spline(2), LINE[:5]), {"Grid(degree=2)": use(Grid(2), LINE[:5])}),
    (use(Spline()), {"Kriging()": use(Kriging()), "RBF()": use(RBF())}),
    (use(Spline(), GRID[1:]), {"Grid() for a grid with holes": use(Grid(), GRID[1:])}),
    (
        use(Spline(period=[9]), GRID),
        {"with None": use(Spline(period=[9, None]), GRID)},
    ),
    (
        use(Spline(period=20), np.c_[LINE, 2 * LINE]),
        {"only column": use(Spline(period=9), LINE)},
    ),
    (
        use(QUADRATIC, SQUARE),
        {".nodes(vertices)": use(QUADRATIC, QUADRATIC.nodes(SQUARE))},
    ),
    (use(Mesh([[0, 1, 3, 2]]), SQUARE), {"into simplices": use(Mesh(CELLS), SQUARE)}),
    (use(Mesh([*CELLS, [0, 0, 1]]), SQUARE), {"Remove it": use(Mesh(CELLS), SQUARE)}),
    (
        use(Mesh(CELLS[:1]), SQUARE),
        {"drop vertices": use(Mesh(CELLS[:1]), SQUARE[:3])},
    ),
    (
        use("auto", np.r_[LINE, LINE], noise=0.1),
        {
            repr(weights): use(weights, np.r_[LINE, LINE], noise=0.1)
            for weights in (Kriging(noise="auto"), LocalLinear())
        },
    ),
]


@pytest.mark.parametrize(("failing", "remedies"), ADVICE)
def test_advice_on_shape_functions(failing, remedies):
    with pytest.raises((ValueError, UserWarning)) as caught:
        failing()
    for words, remedy in remedies.items():
        assert words in str(caught.value)
        assert np.isfinite(remedy()).all()


def test_advice_on_methods_that_a_model_lacks():
    with pytest.raises(ValueError, match=r"fit\(sites, values\)"):
        KarcherMean().fit(LINE).predict([1])
    model = KarcherMean().fit(LINE, LINE)
    with pytest.raises(ValueError, match="Use predict"):
        model.predict_coordinates([1])
    with pytest.raises(ValueError, match=r"shape_functions='kriging', or use loo_err"):
        model.predict([1], return_std=True)
    assert model.loo_errors()[1:-1].max() < 1e-12
    model.set_params(shape_functions="kriging").fit(LINE, LINE)
    assert model.predict([1.5], return_std=True)[1] < 0.1


def yaw(degrees):
    return Rotation.from_rotvec(np.outer(degrees, [0, 0, 1]), degrees=True).as_matrix()


def test_advice_on_seams():
    degrees = np.arange(100, 260, 25)
    with pytest.warns(UserWarning, match="reference='auto', or use KarcherMean"):
        ManifoldInterpolator(reference="origin").fit(degrees, yaw(degrees))
    for model in ManifoldInterpolator(reference="auto"), KarcherMean():
        assert np.allclose(model.fit(degrees, yaw(degrees)).predict([185]), yaw([185]))


@pytest.mark.parametrize("weights", ["linear", "spline"])
def test_advice_on_the_cut_locus(weights):
    degrees, queries = np.arange(0, 720, 30), np.arange(15, 690, 30)
    with pytest.warns(UserWarning, match=f"shape_functions=.*'{weights}'"):
        KarcherMean(shape_functions="idw").fit(degrees, yaw(degrees)).predict(queries)
    model = KarcherMean(shape_functions=weights).fit(degrees, yaw(degrees))
    assert np.allclose(model.predict(queries), yaw(queries))


def message_of(call, *arguments):
    with pytest.warns(UserWarning) as caught:
        call(*arguments)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("max_gap", [None, 100])
def test_a_smoothed_spline_that_swings_is_not_told_to_smooth(rng, max_gap):
    times = np.r_[0:0.1:0.01, 20:20.1:0.01]
    keys = Rotation.from_rotvec(2e-3 * rng.normal(size=(len(times), 3)))
    model = KarcherMean(shape_functions=Spline(smoothing=0.005, max_gap=max_gap))
    message = message_of(model.fit, times, keys)
    assert '"smooth"' not in message
    assert "wider smoothing=" in message
    assert ("lower max_gap" if max_gap else "give Spline a max_gap") in message

    for remedy in Spline(smoothing=5), Spline(smoothing=0.005, max_gap=1):
        model = KarcherMean(shape_functions=remedy).fit(times, keys)
        assert Rotation.from_matrix(model.predict([10])).magnitude() < 0.1


def test_kriging_with_noise_is_not_told_to_smooth(rng):
    sites = np.r_[np.linspace(0, 1, 20), 1e-11]
    values = rng.normal(size=21)
    model = ManifoldInterpolator(shape_functions=Kriging(noise=1e-30))
    message = message_of(model.fit, sites, values)
    assert '"smooth"' not in message
    assert "noise= a larger number" in message
    model.set_params(shape_functions=Kriging(noise=0.1)).fit(sites, values)


def test_local_weights_are_not_advised_to_those_who_have_them(rng):
    model = KarcherMean("rotation").fit([0, 1], yaw([0, 180]))
    message = message_of(model.predict, [0.5])
    assert "Add sites" in message
    assert "'linear'" not in message
    assert "nearer reference" not in message

    values = np.linalg.matrix_power(random_spd(rng, len(GRID), 3), 3)
    model = KarcherMean(max_iter=1).fit(GRID, values)
    message = message_of(model.predict, [[0.4, 0.5]])
    assert "Raise max_iter" in message
    assert "'linear'" not in message
