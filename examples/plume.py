"""A finite element model, by scikit-fem: heat from a source is carried by a wind.

M u' + (κ K + cos α X + sin α Y) u = f,    with the parameters (α, log₁₀ κ).
"""

from functools import cache
from typing import Any

import numpy as np
import skfem
from sample_data import Array
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass

LOW, HIGH = np.array([0, -2.0]), np.array([np.pi / 2, -1.2])
STEP, STEPS = 0.02, 40

_axis = np.linspace(0, 1, 49)
_basis = skfem.Basis(skfem.MeshTri.init_tensor(_axis, _axis), skfem.ElementTriP1())
_inner = _basis.complement_dofs(_basis.get_dofs())


def _matrix(form: skfem.BilinearForm) -> Any:
    return form.assemble(_basis)[_inner][:, _inner]


def _wind(axis: int) -> skfem.BilinearForm:
    return skfem.BilinearForm(lambda u, v, _: u.grad[axis] * v)


NODES = _basis.doflocs[:, _inner]
MASS = _matrix(mass)
OPERATORS = [_matrix(form) for form in (laplace, _wind(0), _wind(1))]
LOAD = MASS @ np.exp(-np.square(NODES - 0.25).sum(axis=0) / 0.01)


def combined(operators: list[Any], parameters: Any) -> Any:
    angle, exponent = parameters
    factors = 10**exponent, np.cos(angle), np.sin(angle)
    return sum(c * a for c, a in zip(factors, operators, strict=True))


def march(solve: Any, mass: Any, load: Array) -> Array:
    """Take backward Euler steps from zero, and return the states as columns."""
    states = [np.zeros(len(load))]
    for _ in range(STEPS):
        states.append(solve(mass @ states[-1] + STEP * load))
    return np.transpose(states[1:])


@cache
def simulate(*parameters: float) -> Array:
    system = MASS + STEP * combined(OPERATORS, parameters)
    return march(splu(system.tocsc()).solve, MASS, LOAD)


def project(
    basis: Array, operators: list[Any], load: Array
) -> tuple[list[Array], Array]:
    return [basis.T @ (a @ basis) for a in operators], basis.T @ load


def galerkin(operators: list[Array], load: Array, parameters: Array) -> Array:
    """Solve a model that was projected on an M-orthonormal basis."""
    unit = np.eye(len(load))
    step = np.linalg.inv(unit + STEP * combined(operators, parameters))
    return march(step.dot, unit, load)


def error(states: Array, parameters: Array) -> float:
    """Return the relative L² error over space and time."""
    truth = simulate(*parameters)
    squares = [np.vdot(u, MASS @ u) for u in (states - truth, truth)]
    return float(np.sqrt(squares[0] / squares[1]))
