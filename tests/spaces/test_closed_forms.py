"""What is particular to one space."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import block_diag, expm, sqrtm

from sksym import KarcherMean, ManifoldInterpolator, karcher_mean, spaces
from tests.cases import (
    CASES,
    T,
    apply,
    assert_same_span,
    flip_first,
    mass_matrix,
    planes,
    quadric,
    random_spd,
)


@pytest.mark.parametrize("angle", [1e-9, 0.4, np.pi / 2, 2.0, 3.1])
def test_sphere(angle, rng):
    sphere = quadric(np.ones(4))
    a, toward = np.linalg.qr(rng.normal(size=(4, 2)))[0].T
    b = np.cos(angle) * a + np.sin(angle) * toward
    assert_allclose(sphere.distance(a, b), angle, atol=1e-11)
    expected = np.cos(angle / 4) * a + np.sin(angle / 4) * toward
    assert_allclose(karcher_mean([a, b], [3, 1], space=sphere), expected, atol=1e-10)


def test_antipodes_get_a_valid_result_and_a_warning():
    sphere = quadric(np.ones(3))
    with pytest.warns(UserWarning, match="conjugate point"):
        mean = karcher_mean([[1, 0, 0], [-1, 0, 0]], space=sphere)
    assert_allclose([mean[0], mean @ mean], [0, 1], atol=1e-6)


@pytest.mark.parametrize("length", [1e-9, 1.0, 6.0])
def test_hyperbolic_space(length):
    plane = quadric(np.array([-1.0, 1, 1]))
    a = np.array([np.cosh(0.7), np.sinh(0.7), 0])
    b = np.cosh(length) * a + np.sinh(length) * np.array([0, 0, 1])
    assert_allclose(plane.distance(a, b), length, atol=1e-10)
    middle = (a + b) / (2 * np.cosh(length / 2))
    assert_allclose(
        KarcherMean(plane).fit([0, 1], [a, b]).predict([0.5])[0], middle, atol=1e-9
    )


def test_functions_of_single_elements_define_spd_matrices(rng):
    defined = spaces.SymmetricSpace(
        lambda g: np.linalg.inv(g).T,
        action=lambda g, a: g @ a @ g.T,
        origin=np.eye(2),
        algebra=np.eye(4).reshape(4, 2, 2),
    )
    points = random_spd(rng, 4, 2, 2)
    assert_allclose(
        defined.log(points[0], points), spaces.SPD().log(points[0], points), atol=1e-11
    )
    found, expected = (
        ManifoldInterpolator(space).fit(np.arange(4), points).predict_hessian([1.3])
        for space in (defined, "spd")
    )
    assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"involution": lambda g: g.T}, r"σ\(gh\)"),
        ({"involution": lambda g: g}, "other than"),
        ({"involution": lambda g: g[0]}, "returns shape"),
        ({"origin": [0, 1, 0]}, "leave the origin in place"),
        ({"action": lambda g, x: g.T @ x}, r"\(gh\)·η"),
        ({"algebra": np.eye(3)}, "algebra must have shape"),
    ],
)
def test_a_wrong_definition_is_refused(change, message):
    arguments = {
        "involution": flip_first,
        "action": apply,
        "origin": [1, 0, 0],
        "algebra": planes(np.ones(3)),
    }
    with pytest.raises(ValueError, match=message):
        spaces.SymmetricSpace(**arguments | change).distance([1, 0, 0], [0, 1, 0])


@pytest.mark.parametrize("point", [[0, 2, 0], [0, 0, 0], [0.5, 0, 0]])
def test_a_point_off_a_defined_space_is_named(point):
    with pytest.raises(ValueError, match="Sample 1 is not on the space"):
        karcher_mean([[1, 0, 0], point], space=quadric(np.ones(3)))


def test_spd_frames_are_symmetric_roots(rng, path):
    a, b = random_spd(rng, 2, 4, 2)
    root, tangent = sqrtm(a), spaces.SPD().log(a, b)
    assert_allclose(root @ expm(2 * tangent) @ root, b, atol=1e-12)


def test_fixed_signature_polar_factor(rng):
    case = CASES["lorentzian"]
    a, j = case.element(rng), case.origin
    assert_allclose(case.space.polar(a)[0], sqrtm(a @ j @ a.T @ j), atol=1e-13)
    with pytest.raises(ValueError, match="no generalized polar decomposition"):
        case.space.polar(np.diag([1, 2, 1, 1])[[1, 0, 2, 3]])


def test_lorentzian_distance_does_not_depend_on_units(rng):
    case = CASES["lorentzian"]
    a, b = case.points(rng, 2)
    units = np.outer([3e8, 1, 1e-3, 1], [3e8, 1, 1e-3, 1])
    assert_allclose(
        case.space.distance(a * units, b * units), case.space.distance(a, b)
    )


def test_cayley_transform_of_rotations_and_subspaces(rng):
    x = np.tensordot(rng.normal(size=6), planes(np.ones(4)), 1)
    cayley = np.linalg.solve(np.eye(4) - x / 2, np.eye(4) + x / 2)
    assert_allclose(
        spaces.Rotation(retraction="cayley").exp(np.eye(4), x), cayley, atol=1e-14
    )
    x[:2, :2] = x[2:, 2:] = 0
    cayley = np.linalg.solve(np.eye(4) - x / 2, np.eye(4) + x / 2)
    found = spaces.Grassmann(retraction="cayley").exp(np.eye(4, 2), x[:, :2])
    assert_allclose(found, cayley[:, :2], atol=1e-14)


def test_retractions_need_a_quadratic_group(rng):
    with pytest.raises(ValueError, match="only if the group is quadratic"):
        spaces.MatrixGroup(retraction="cayley").log(np.eye(2), np.eye(2))
    with pytest.raises(ValueError, match="Sample 1 does not preserve the form"):
        karcher_mean(
            [np.eye(2), 2 * np.eye(2)], space=spaces.MatrixGroup(form=np.eye(2))
        )
    special = spaces.SymmetricSpace(
        lambda g: np.linalg.inv(g).T,
        action=lambda g, a: g @ a @ g.T,
        origin=np.eye(3),
        algebra=[z - np.trace(z) * np.eye(3) / 3 for z in np.eye(9).reshape(9, 3, 3)],
        retraction="cayley",
    )
    with pytest.raises(ValueError, match="not quadratic"):
        special.distance(np.eye(3), np.eye(3))


@pytest.mark.parametrize("reach", [1, 1e6])
def test_rigid_motions_follow_a_screw(reach, path):
    twist = np.array(
        [[0, -2, 0, reach], [2, 0, 0, 0], [0, 0, 0, 0.5 * reach], [0, 0, 0, 0]]
    )
    poses = np.array([expm(t * twist) for t in (0.2, 1.0, 0.5)])
    for regressor in (KarcherMean, ManifoldInterpolator):
        model = regressor(spaces.MatrixGroup()).fit([0.2, 1.0], poses[:2])
        assert_allclose(model.predict([0.5])[0], poses[2], rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("n", [2, 3, 4, 5])
@pytest.mark.parametrize("short", [1e-3, 1e-7, 1e-12, 0])
def test_exp_undoes_log_near_half_turns(n, short, rng, path):
    turn = expm([[0, short - np.pi], [np.pi - short, 0]])
    q = np.linalg.qr(rng.normal(size=(20, n, n)))[0]
    rotations = q @ block_diag(*[turn] * (n // 2), *[1] * (n % 2)) @ T(q)
    space = spaces.Rotation()
    assert_allclose(
        space.exp(np.eye(n), space.log(np.eye(n), rotations)), rotations, atol=1e-13
    )
    assert_allclose(
        space.distance(np.eye(n), rotations), (np.pi - short) * np.sqrt(n // 2)
    )


@pytest.mark.parametrize(
    "angles",
    [[1e-10, 3e-10], [np.pi / 2 - 1e-12, 0.3], [np.pi / 2 - 1e-12] * 2, [0.7, 0.7]],
)
def test_extreme_principal_angles(angles, rng):
    q = np.linalg.qr(rng.normal(size=(7, 7)))[0]
    a, b = q[:, :2], q[:, :2] * np.cos(angles) + q[:, 2:4] * np.sin(angles)
    tangent = spaces.Grassmann().log(a, b @ rng.normal(size=(2, 2)))
    assert_allclose(np.linalg.svd(tangent)[1], sorted(angles)[::-1], rtol=0, atol=5e-15)
    assert_same_span(spaces.Grassmann().exp(a, tangent), b, 5e-15)


@pytest.mark.parametrize("n", [8, 40])
@pytest.mark.parametrize(
    "form", [sparse.csr_array, sparse.coo_matrix, sparse.csr_array.toarray]
)
@pytest.mark.parametrize("regressor", [ManifoldInterpolator, KarcherMean])
def test_an_inner_product_is_a_change_of_variables(n, form, regressor, rng):
    mass = mass_matrix(n)
    root = np.linalg.cholesky(mass.toarray()).T
    bases = rng.normal(size=(n, 2)) + 0.3 * rng.normal(size=(4, n, 2))
    space = spaces.Grassmann(inner_product=form(mass))
    found = regressor(space).fit(np.arange(4), bases).predict([0.5, 2.2])
    assert_allclose(T(found) @ mass.toarray() @ found, [np.eye(2)] * 2, atol=1e-14)
    assert_same_span(
        root @ found,
        regressor("grassmann").fit(np.arange(4), root @ bases).predict([0.5, 2.2]),
        1e-9,
    )


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(4), "vectors have length 3"),
        (np.triu(np.ones((3, 3))), "not symmetric"),
        (np.diag([1, -1, 1]), "not positive definite"),
        (np.full((3, 3), np.nan), "NaN"),
        (np.ones((3, 2)), "square"),
    ],
)
def test_a_bad_inner_product_is_refused(matrix, message):
    with pytest.raises(ValueError, match=f"inner_product .*{message}"):
        karcher_mean([np.eye(3, 2)], space=spaces.Grassmann(inner_product=matrix))


def test_a_tangent_of_the_wrong_kind_is_refused():
    with pytest.raises(ValueError, match="not in the Lie triple system"):
        spaces.Rotation().exp(np.eye(2), np.ones((2, 2)))
    with pytest.raises(ValueError, match=r"write SPD\(n=...\)"):
        _ = spaces.SPD().origin
