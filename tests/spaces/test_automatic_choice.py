import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from sksym import KarcherMean, ManifoldInterpolator
from tests.cases import CASES, random_spd


def space_of(values):
    return repr(KarcherMean().fit(values).space_)


@pytest.mark.parametrize(
    "name", ["spd", "lorentzian", "split", "grassmann", "so2", "so5", "hermitian"]
)
def test_the_space_is_read_from_the_values(name, rng):
    assert space_of(CASES[name].points(rng, 30)) == repr(CASES[name].space)


def test_vectors_and_numbers_are_euclidean(rng):
    assert space_of(rng.normal(size=(5, 4))) == "Euclidean(shape=(4,))"
    assert ManifoldInterpolator().fit([0, 1], [2, 4]).predict([0.5]).tolist() == [3]


@pytest.mark.parametrize("angle", [1e-7, 1e-4, 1.0])
def test_one_rotation_among_many_identities_decides(angle):
    values = np.tile(np.eye(3), (100, 1, 1))
    assert space_of(values) == "SPD(n=3)"
    values[99] = Rotation.from_rotvec([0, 0, angle]).as_matrix()
    assert space_of(values) == "Rotation(n=3)"


def test_symmetric_matrices_near_the_identity_are_not_rotations(rng):
    values = random_spd(rng, 9, 3, 1e-4) + 1e-8 * rng.normal(size=(9, 3, 3))
    assert space_of(values) == "SPD(n=3)"


def test_ambiguous_or_unknown_values_ask_for_a_space(rng):
    with pytest.raises(ValueError, match=r"both symmetric and rotations.*space="):
        space_of([np.diag([1, -1, -1])])
    with pytest.raises(ValueError, match=r"Sample 0 .*not a rotation.*space="):
        space_of(rng.normal(size=(3, 4, 4)))
    with pytest.raises(ValueError, match="space must be"):
        KarcherMean("torus").fit(np.eye(3))


@pytest.mark.slow
@pytest.mark.parametrize("time", range(4))
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("space", ["auto", "lorentzian", "fixed_signature"])
def test_both_conventions_with_time_anywhere(time, sign, space, rng):
    case = CASES["lorentzian"]
    values, order = case.points(rng, 3), np.roll(np.arange(4), time)

    def convert(a):
        return sign * a[..., order, :][..., order]

    model = ManifoldInterpolator(space).fit([0, 1, 2], convert(values))
    assert_allclose(model.reference_, convert(case.origin))
    expected = ManifoldInterpolator().fit([0, 1, 2], values).predict([0.7])
    assert_allclose(model.predict([0.7]), convert(expected), atol=1e-13)
