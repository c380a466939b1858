"""One example of each space, built with SciPy alone.

A new space joins the conformance suite by getting an entry in `CASES`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import expm, logm

from sksym import spaces
from tests.hyperbolic import HyperbolicPlane

# The abilities that a space may lack, and what its error then says.
REFUSALS = {
    "derivatives": "has no derivatives",
    "group operations": "has no group operations",
}


def T(a):
    return np.swapaxes(a, -1, -2)


def each(function, *stacks):
    return np.array([function(*items) for items in zip(*stacks, strict=True)])


def random_spd(rng, count, n, spread=1.0):
    """Log-eigenvalues are uniform within ±spread."""
    q = np.linalg.qr(rng.normal(size=(count, n, n)))[0]
    a = (q * np.exp(rng.uniform(-spread, spread, (count, 1, n)))) @ T(q)
    return (a + T(a)) / 2


def projector(bases):
    q = np.linalg.qr(bases)[0]
    return q @ T(q).conj()


def assert_same_span(a, b, atol=1e-10):
    assert_allclose(projector(a), projector(b), rtol=0, atol=atol)


def planes(signs):
    """A basis of the Lie algebra of the group that preserves diag(signs)."""
    unit = np.eye(len(signs))
    pairs = combinations(unit, 2)
    return np.array([(np.outer(b, a) - np.outer(a, b)) * signs for a, b in pairs])


def flip_first(g):
    signs = np.r_[-1, np.ones(g.shape[-1] - 1)]
    return g * np.outer(signs, signs)


def apply(g, x):
    return (g @ x[..., None])[..., 0]


def quadric(signs, **options):
    """The sphere, or with a first sign of −1 the hyperboloid."""
    origin = np.eye(len(signs))[0]
    return spaces.SymmetricSpace(
        flip_first, action=apply, origin=origin, algebra=planes(signs), **options
    )


@dataclass
class Case:
    """A space, and an independent account of it by the group that moves its points."""

    space: spaces.Space
    origin: np.ndarray
    algebra: np.ndarray  # spans the Lie algebra of the group that acts
    act: Callable  # moves a point by a group element
    involution: Callable  # mirrors a group element through the origin
    defect: Callable  # of a stack of points: zero on the space
    dimension: int
    riemannian: bool = True  # the group keeps distances
    exp: Callable = expm  # from the Lie algebra to the group
    log: Callable = logm
    canonical: Callable = np.asarray  # equal for arrays that are one point
    multiply: Callable = np.matmul  # of group elements
    lacks: tuple[str, ...] = ()  # keys of `REFUSALS`; tests that need them are skipped

    def is_excused(self, error):
        """Whether an error refuses an ability that the space is known to lack."""
        return any(REFUSALS[ability] in str(error) for ability in self.lacks)

    def moved(self, element, points):
        """Return one point, or a stack, moved by a group element."""
        if np.ndim(points) == self.origin.ndim:
            return self.act(element, points)
        return np.array([self.act(element, point) for point in points])

    def generator(self, rng, size):
        z = np.tensordot(rng.normal(size=len(self.algebra)), self.algebra, 1)
        return z * (size / np.linalg.norm(z))

    def element(self, rng, size=1.0):
        return self.exp(self.generator(rng, size))

    def stabilizer(self, rng, size=0.5):
        """Return exp(Z + dσ(Z)), where σ(exp Z) = exp dσ(Z)."""
        z = self.generator(rng, size)
        return self.exp(z + self.log(self.involution(self.exp(z))))

    def points(self, rng, count, spread=0.6):
        g = self.element(rng, 0.3)
        nearby = [
            self.act(self.element(rng, spread), self.origin) for _ in range(count)
        ]
        return np.array([self.act(g, point) for point in nearby])

    def field(self, rng, dimension, size=0.5):
        """Return a smooth function from (q, d) sites to points."""
        terms = np.array([self.generator(rng, size) for _ in range(dimension + 2)])

        def values(sites):
            factors = np.c_[
                np.ones(len(sites)), np.sin(sites), np.cos(sites.sum(axis=1))
            ]
            elements = [self.exp(np.tensordot(row, terms, 1)) for row in factors]
            return np.array([self.act(g, self.origin) for g in elements])

        return values

    def assert_on_space(self, points):
        assert points.dtype == self.origin.dtype
        assert np.abs(self.defect(points)).max() < 1e-13

    def assert_close(self, a, b, atol=1e-10):
        assert_allclose(self.canonical(a), self.canonical(b), rtol=0, atol=atol)


def _congruence(space, signs):
    n, j = len(signs), np.diag(np.array(signs, float))

    def defect(a):
        wrong = np.sign(np.linalg.eigvalsh(a)) != np.sort(signs)
        return wrong.any() + (a != T(a)).any()

    return Case(
        space,
        j,
        np.eye(n * n).reshape(-1, n, n),
        lambda g, a: g @ a @ T(g),
        lambda g: j @ np.linalg.inv(g).T @ j,
        defect,
        n * (n + 1) // 2,
        riemannian=min(signs) > 0,
    )


def _grassmann(n, p, mass=None, **options):
    dense = np.eye(n) if mass is None else mass.toarray()
    origin = np.eye(n, p) @ np.linalg.inv(np.linalg.cholesky(dense[:p, :p])).T
    mirror = np.eye(n) - 2 * origin @ origin.T @ dense
    algebra, parts = planes(np.ones(n)), 1
    if options.get("field") == "complex":
        symmetric = np.r_[np.abs(algebra), [np.diag(axis) for axis in np.eye(n)]]
        algebra, parts, origin = np.r_[algebra, 1j * symmetric], 2, origin + 0j
    return Case(
        spaces.Grassmann(n, p, inner_product=mass, **options),
        origin,
        np.linalg.inv(dense) @ algebra,
        np.matmul,
        lambda g: mirror @ g @ mirror,
        lambda u: T(u).conj() @ dense @ u - np.eye(p),
        parts * (n - p) * p,
        canonical=projector,
    )


def _group(space, algebra, defect, dimension, riemannian=True):
    pairs = [np.stack([z, 0 * z]) for z in algebra]
    return Case(
        space,
        np.eye(algebra.shape[-1]),
        np.array(pairs + [pair[::-1] for pair in pairs]),
        lambda g, u: g[0] @ u @ np.linalg.inv(g[1]),
        lambda g: g[::-1],
        defect,
        dimension,
        riemannian,
        exp=lambda z: each(expm, z),
        log=lambda g: each(logm, g),
    )


def _rotation(n, **options):
    def defect(r):
        return np.abs(T(r) @ r - np.eye(n)).max() + (np.linalg.det(r) < 0).any()

    space = spaces.Rotation(n, **options)
    return _group(space, planes(np.ones(n)), defect, n * (n - 1) // 2)


def _rigid(space):
    turns = np.pad(planes(np.ones(3)), ((0, 0), (0, 1), (0, 1)))
    shifts = np.eye(16).reshape(16, 4, 4)[[3, 7, 11]]

    def defect(g):
        r = g[..., :3, :3]
        last = np.abs(g[..., 3, :] - [0, 0, 0, 1]).max()
        return np.abs(T(r) @ r - np.eye(3)).max() + last

    dimension = 6 if isinstance(space, spaces.RigidMotion) else 16
    algebra = np.concatenate([turns, shifts])
    return _group(space, algebra, defect, dimension, riemannian=False)


def _split_plane():
    """Poses [R p] in the plane, whose rotations multiply and whose positions add."""

    def blockwise(function):
        return lambda g: np.array([np.c_[function(a[:, :2]), a[:, 2]] for a in g])

    def multiply(a, b):
        return np.concatenate([a[..., :2] @ b[..., :2], a[..., 2:] + b[..., 2:]], -1)

    def act(g, u):
        return multiply(multiply(g[0], u), np.c_[g[1, :, :2].T, -g[1, :, 2]])

    turn, shifts = [[[0, -1, 0], [1, 0, 0]]], np.eye(6).reshape(6, 2, 3)[[2, 5]]
    case = _group(
        spaces.RigidMotion("split", shape=(2, 3)),
        np.concatenate([turn, shifts]),
        lambda g: T(g[..., :2]) @ g[..., :2] - np.eye(2),
        3,
    )
    exp, log = blockwise(expm), blockwise(logm)
    origin = np.eye(2, 3)
    return replace(case, origin=origin, act=act, exp=exp, log=log, multiply=multiply)


def _unit_vectors(space, origin, **options):
    mirror = np.eye(len(origin)) - 2 * np.outer(origin, origin)
    return Case(
        space,
        origin,
        planes(np.ones(len(origin))),
        apply,
        lambda g: mirror @ g @ mirror,
        lambda x: np.linalg.norm(x, axis=-1) - 1,
        len(origin) - 1,
        **options,
    )


def outer(q):
    """The same for q and −q."""
    return np.einsum("...i,...j->...ij", q, q)


def _hermitian(n):
    units = np.eye(n * n).reshape(-1, n, n)
    return Case(
        spaces.Hermitian(n),
        np.eye(n, dtype=complex),
        np.concatenate([units, 1j * units]),
        lambda g, a: g @ a @ T(g).conj(),
        lambda g: np.linalg.inv(g).T.conj(),
        lambda a: (np.linalg.eigvalsh(a) <= 0).any() + (a != T(a).conj()).any(),
        n * n,
    )


def _quadric(signs, **options):
    return Case(
        quadric(signs, **options),
        np.eye(len(signs))[0],
        planes(signs),
        apply,
        flip_first,
        lambda x: (x * x) @ signs - signs[0],
        len(signs) - 1,
    )


def _product(space, cases, split, join):
    """``split`` and ``join`` go between an array and those of the factors."""

    def factorwise(name, *kinds):
        def function(*arrays):
            parts = [split(kind, a) for kind, a in zip(kinds, arrays, strict=True)]
            found = [getattr(c, name)(*own) for c, *own in zip(cases, *parts)]  # noqa: B905
            return join(found)

        return function

    def entries(name):
        def function(points):
            pairs = zip(cases, split("origin", np.asarray(points)), strict=True)
            return np.concatenate([np.ravel(getattr(c, name)(p)) for c, p in pairs])

        return function

    zeros = [0 * case.algebra[0] for case in cases]
    algebra = [
        join([*zeros[:i], z, *zeros[i + 1 :]])
        for i, case in enumerate(cases)
        for z in case.algebra
    ]
    return Case(
        space,
        join([case.origin for case in cases]),
        np.array(algebra),
        factorwise("act", "algebra", "origin"),
        factorwise("involution", "algebra"),
        entries("defect"),
        sum(case.dimension for case in cases),
        all(case.riemannian for case in cases),
        factorwise("exp", "algebra"),
        factorwise("log", "algebra"),
        entries("canonical"),
        factorwise("multiply", "algebra", "algebra"),
    )


def _item_shape(case, kind):
    return case.origin.shape if kind == "origin" else case.algebra.shape[1:]


def power(case, count):
    def split(kind, array):
        return list(np.moveaxis(array, -1 - len(_item_shape(case, kind)), 0))

    return _product(spaces.Power(case.space, count), [case] * count, split, np.stack)


def product(cases, weights=None):
    def split(kind, rows):
        shapes = [_item_shape(case, kind) for case in cases]
        parts = np.split(rows, np.cumsum([np.prod(s) for s in shapes])[:-1], axis=-1)
        pairs = zip(parts, shapes, strict=True)
        return [part.reshape(part.shape[:-1] + shape) for part, shape in pairs]

    def join(parts):
        return np.concatenate([np.ravel(part) for part in parts])

    space = spaces.Product([case.space for case in cases], weights)
    return _product(space, cases, split, join)


def mass_matrix(n):
    widths = np.linspace(0.6, 1.6, n + 1)
    bands = [widths[1:-1] / 6, (widths[1:] + widths[:-1]) / 3, widths[1:-1] / 6]
    return sparse.csr_array(sparse.diags(bands, [-1, 0, 1]))


CASES = {
    "spd": _congruence(spaces.SPD(3), (1, 1, 1)),
    "lorentzian": _congruence(spaces.Lorentzian((-1, 1, 1, 1)), (-1, 1, 1, 1)),
    "split": _congruence(spaces.FixedSignature((1, -1, 1, -1)), (1, -1, 1, -1)),
    "grassmann": _grassmann(6, 2),
    "grassmann-fat": _grassmann(5, 3),
    "grassmann-tall": _grassmann(36, 2),
    "grassmann-mass": _grassmann(7, 2, mass_matrix(7)),
    "grassmann-mass-tall": _grassmann(30, 1, mass_matrix(30)),
    "grassmann-cayley": _grassmann(6, 2, retraction="cayley"),
    "grassmann-complex": _grassmann(5, 2, field="complex"),
    "grassmann-complex-tall": _grassmann(26, 2, mass_matrix(26), field="complex"),
    "so2": _rotation(2),
    "so3": _rotation(3),
    "so5": _rotation(5),
    "so3-pade": _rotation(3, retraction=2),
    "rigid": _rigid(spaces.MatrixGroup(4)),
    "rigid-cayley": _rigid(
        spaces.MatrixGroup(4, form=np.diag([1, 1, 1, 0]), retraction="cayley")
    ),
    "screw": _rigid(spaces.RigidMotion(shape=(4, 4))),
    "split-plane": _split_plane(),
    "directions": _unit_vectors(spaces.Sphere(4), np.eye(4)[0]),
    "quaternion": _unit_vectors(spaces.Quaternion(), np.eye(4)[3], canonical=outer),
    "hermitian": _hermitian(2),
    "sphere": _quadric(np.ones(3)),
    "sphere-pade": _quadric(np.ones(3), retraction=3),
    "hyperbolic": _quadric(np.array([-1.0, 1, 1, 1])),
    "euclidean": Case(
        spaces.Euclidean(3),
        np.zeros(3),
        np.eye(3),
        np.add,
        np.negative,
        np.isnan,
        3,
        exp=np.asarray,
        log=np.asarray,
        multiply=np.add,
    ),
}
CASES["hyperbolic-plane"] = Case(
    HyperbolicPlane(),
    origin=np.array([1.0, 0.0, 0.0]),
    algebra=planes([-1, 1, 1]),  # two boosts and a rotation
    act=apply,
    involution=flip_first,
    defect=lambda points: points**2 @ [1, -1, -1] - 1,
    dimension=2,
    lacks=("derivatives", "group operations"),
)
CASES["skeleton"] = power(CASES["quaternion"], 2)
CASES["mixed"] = product([CASES[n] for n in ("euclidean", "so3", "spd")], [1, 4, 0.5])
