"""The Lie triple system of a space that a user defines, and its metric.

They follow from the involution, action, origin and Lie algebra, by finite differences.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import orth

from sksym._arrays import real_array
from sksym._linalg.basic import broadcast_like, inverse, is_finite, max_norm, transposed
from sksym._linalg.exponential import expm
from sksym._linalg.logarithm import logm
from sksym._typing import Array, Shape

# Central differences of order eight, which are exact for a polynomial action.
_OFFSETS = np.arange(-4, 5)
_FIRST_DERIVATIVE = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840
_SECOND_DERIVATIVE = (
    np.array([-9, 128, -1008, 8064, -14350, 8064, -1008, 128, -9]) / 5040
)
# The spacing of those differences, which balances truncation against rounding.
_SPACING = 0.02
# Added to a rate, so that the square of the step along it is finite.
_LEAST_RATE = 1e-100

# The group's laws are tried on three elements: two to multiply, and one to spare.
_TRIALS = 3
# The norm of their generators, which is small enough for log to undo exp.
_TRIAL_NORM = 0.3
# How far a user's function may differ between stacks and single elements: rounding.
_STACK_RTOL = 1e-12
_STACK_ATOL = 1e-14

# The limits below are shares of `Structure.size`, or of the matrices at hand.

# A law holds if it is met within this, since derivatives are differenced.
_LAW_ERROR = 1e-8
# σ must differ from the identity by this, which is well clear of that error.
_LEAST_INVOLUTION = 1e-6
# A member of a spanning set that adds less than this is rounding.
_RANK_CUTOFF = 1e-9

LINEAR_RANGE = 1e-3
"""Within this share of `Structure.size` from the origin, F is nearly linear."""


class Structure:
    """A user's group, checked, with an orthonormal basis of its Lie triple system."""

    basis: Array  # (dimension, n, n)
    dual: Array  # (n, n, dimension): takes a generator to its coordinates in `basis`
    directions: Array  # (dimension, entries): how each of `basis` moves the origin
    size: float  # the greatest speed of the origin under a generator of unit norm
    quadratic: bool  # the group keeps a quadratic form, so retractions stay in it
    riemannian: bool  # the elements that fix the origin keep the lengths of tangents
    compact: bool  # the space curves as a sphere does

    def __init__(
        self,
        involution: Callable[[Array], Array],
        action: Callable[[Array, Array], Array],
        origin: ArrayLike,
        algebra: ArrayLike,
    ) -> None:
        self.origin = real_array(origin, "origin").astype(float)
        spanning = real_array(algebra, "algebra").astype(float)
        if spanning.ndim != 3 or spanning.shape[1] != spanning.shape[2]:
            raise ValueError(
                f"algebra must have shape (k, n, n), not {spanning.shape}."
            )
        _require(callable(involution) and callable(action), "two functions")
        _require(spanning.any(), "an algebra that is not zero")
        generators = _orthonormal(spanning)
        self.identity = np.eye(generators.shape[-1])

        trials = _mixtures(generators)
        norms = broadcast_like(max_norm(trials) * len(self.identity), trials)
        elements = expm(_TRIAL_NORM * trials / norms)
        origins = np.broadcast_to(self.origin, (_TRIALS, *self.origin.shape))
        self.involution = _Batched(
            "involution", involution, [elements], elements.shape[1:]
        )
        self.act = _Batched("action", action, [elements, origins], self.origin.shape)
        self._check_laws(elements)

        triple_system, stabilizer = self._cartan_decomposition(generators)
        self._set_basis(triple_system, stabilizer)

        # Padé approximants stay in a group whose algebra holds its odd powers.
        self.quadratic = _within(trials @ trials @ trials, generators)

        turns = self.coordinates(_bracket(stabilizer[:, None], self.basis))
        self.riemannian = bool(np.allclose(turns, -transposed(turns), atol=_LAW_ERROR))

        scalar_curvature = -np.einsum("kii->", self.curvature(self.basis))
        is_positive = bool(scalar_curvature * self.size**2 > _LAW_ERROR)
        self.compact = self.riemannian and is_positive

    def _check_laws(self, elements: Array) -> None:
        sigma = self.involution
        _require(np.allclose(sigma(sigma(elements)), elements), "σ(σ(g)) = g")

        g, h = elements[:2]
        _require(np.allclose(sigma(g @ h), sigma(g) @ sigma(h)), "σ(gh) = σ(g)σ(h)")

        at_once = self.act(g @ h, self.origin)
        in_turn = self.act(g, self.act(h, self.origin))
        _require(np.allclose(at_once, in_turn), "(gh)·η = g·(h·η)")

    def _cartan_decomposition(self, generators: Array) -> tuple[Array, Array]:
        """Return bases of the generators that dσ negates, and of those it keeps."""
        # dσ(Z) = log σ(exp Z), with Z scaled so that log undoes exp.
        images = 4 * logm(self.involution(expm(generators / 4)))
        _require(_within(images, generators), "an involution that keeps to the algebra")

        change = max_norm(generators - images).max()
        _require(change > _LEAST_INVOLUTION, "an involution other than σ(g) = g")
        return _orthonormal(generators - images), _orthonormal(generators + images)

    def _set_basis(self, triple_system: Array, stabilizer: Array) -> None:
        """Choose the basis whose members move the origin by orthonormal velocities."""
        dimension = len(triple_system)
        velocities = self.derivative(self.identity, triple_system, order=1)
        left, speeds, self.directions = np.linalg.svd(
            velocities.reshape(dimension, -1), full_matrices=False
        )
        self.size = float(speeds[0])

        least_speed = _LAW_ERROR * self.size
        all_move = len(speeds) == dimension and speeds[-1] > least_speed
        drift = np.abs(self.derivative(self.identity, stabilizer, order=1))
        _require(
            all_move and drift.max(initial=0) < least_speed,
            "that the elements with σ(g) = g are those that leave the origin in place",
        )
        self.basis = np.tensordot(left.T / speeds[:, None], triple_system, 1)

        whole_algebra = np.concatenate([self.basis, stabilizer])
        duals = np.linalg.pinv(whole_algebra.reshape(len(whole_algebra), -1))
        self.dual = duals[:, :dimension].reshape(*self.identity.shape, -1)

    def coordinates(self, matrices: Array) -> Array:
        """Return the coordinates of generators' parts in the Lie triple system."""
        return np.tensordot(matrices, self.dual, 2)

    def matrices(self, coordinates: Array) -> Array:
        """Undo `coordinates`."""
        return np.tensordot(coordinates, self.basis, 1)

    def curvature(self, tangents: Array) -> Array:
        """Return the matrices of [P, [P, ·]]."""
        p = tangents[:, None]
        return self.coordinates(_bracket(p, _bracket(p, self.basis)))

    def derivative(self, g: Array, rate: Array, order: int) -> Array:
        """Differentiate t ↦ (g + t rate) · η at zero, once or twice."""
        speed = np.linalg.norm(inverse(g) @ rate, axis=(-2, -1))
        step = _SPACING / (speed + _LEAST_RATE)
        elements = g + np.multiply.outer(_OFFSETS, broadcast_like(step, rate) * rate)
        moves = self.act(elements, self.origin) - self.act(g, self.origin)

        rule = _FIRST_DERIVATIVE if order == 1 else _SECOND_DERIVATIVE
        total = np.tensordot(rule, moves, 1)
        return total / broadcast_like(step**order, total)

    def offsets(self, elements: Array) -> Array:
        """Return F⁻¹(g · η) to first order, or NaN beyond the `LINEAR_RANGE`."""
        points = self.act(elements, self.origin)
        gaps = (points - self.origin).reshape(len(elements), -1)
        is_near = np.abs(gaps).max(axis=1, keepdims=True) < LINEAR_RANGE * self.size
        return np.where(is_near, gaps @ self.directions.T / self.size, np.nan)


class _Batched:
    """A user's function of single elements, applied to stacks that broadcast.

    ``trials`` holds a short stack for each argument, on which the function is tried.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Array],
        trials: list[Array],
        shape: Shape,
    ) -> None:
        self._function = function
        self._result_shape = shape
        self._argument_shapes = [stack.shape[1:] for stack in trials]

        copies = [stack.copy() for stack in trials]  # which the function may change
        one_by_one = np.array(list(map(function, *copies)))
        _require(one_by_one.shape[1:] == shape, f"an {name} that returns shape {shape}")

        # A stack of just one length might broadcast by chance, so each is tried.
        self._takes_stacks = all(
            self._agrees(trials, one_by_one[:count]) for count in range(1, _TRIALS + 1)
        )

    def _agrees(self, trials: list[Array], expected: Array) -> bool:
        """Whether one call on the first few trials gives their ``expected`` results."""
        copies = [stack[: len(expected)].copy() for stack in trials]
        try:
            at_once = np.asarray(self._function(*copies))
        except Exception:  # it was written for single elements
            return False
        if at_once.shape != expected.shape:
            return False
        return np.allclose(at_once, expected, rtol=_STACK_RTOL, atol=_STACK_ATOL)

    def __call__(self, *arrays: Array) -> Array:
        arguments = list(zip(arrays, self._argument_shapes, strict=True))
        leading = np.broadcast_shapes(
            *(array.shape[: array.ndim - len(shape)] for array, shape in arguments)
        )
        stacks = [
            np.broadcast_to(array, leading + shape).reshape(-1, *shape)
            for array, shape in arguments
        ]

        # The user's function never sees a NaN.
        exists = np.all([is_finite(stack, stack.ndim - 1) for stack in stacks], axis=0)
        results = np.full((len(exists), *self._result_shape), np.nan)
        if exists.any():
            stacks = [stack[exists] for stack in stacks]
            if self._takes_stacks:
                results[exists] = self._function(*stacks)
            else:
                results[exists] = list(map(self._function, *stacks))
        return results.reshape(leading + self._result_shape)


def _require(holds: bool | np.bool_, what: str) -> None:
    if not holds:
        raise ValueError(
            f"These arguments define no symmetric space, which needs {what}."
        )


def _mixtures(generators: Array) -> Array:
    """Return combinations of the generators that have no pattern, and need no seed."""
    weights = np.sin(1 + np.arange(_TRIALS * len(generators)) ** 2)
    return np.tensordot(weights.reshape(_TRIALS, -1), generators, 1)


def _orthonormal(matrices: Array) -> Array:
    """Return an orthonormal basis of the matrices' span."""
    flat = matrices.reshape(len(matrices), -1)
    if not np.abs(flat).max() > _RANK_CUTOFF:
        return matrices[:0]
    return orth(flat.T, _RANK_CUTOFF).T.reshape(-1, *matrices.shape[1:])


def _within(matrices: Array, basis: Array) -> bool:
    """Whether the matrices lie in the span of an orthonormal basis."""
    coordinates = np.einsum("aij,bij->ab", matrices, basis)
    projected = np.tensordot(coordinates, basis, 1)
    return np.allclose(projected, matrices, atol=_LAW_ERROR * max_norm(matrices).max())


def _bracket(a: Array, b: Array) -> Array:
    return a @ b - b @ a
