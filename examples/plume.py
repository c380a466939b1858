"""A finite element model, by scikit-fem: heat from a source is carried by a wind.

M u' + (κ K + cos α X + sin α Y) u = f,    with the parameters (α, log₁₀ κ).
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import skfem
from sample_data import Array
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass

LOW = np.array([0, -2.0])
HIGH = np.array([np.pi / 2, -1.2])
TIME_STEP = 0.02
STEPS = 40

Operator = Array | csr_matrix

_axis = np.linspace(0, 1, 49)
_basis = skfem.Basis(skfem.MeshTri.init_tensor(_axis, _axis), skfem.ElementTriP1())
_interior = _basis.complement_dofs(_basis.get_dofs())


def _matrix(form: skfem.BilinearForm) -> csr_matrix:
    return form.assemble(_basis)[_interior][:, _interior]


def _wind(axis: int) -> skfem.BilinearForm:
    return skfem.BilinearForm(lambda u, v, _: u.grad[axis] * v)


NODES = _basis.doflocs[:, _interior]
MASS = _matrix(mass)
OPERATORS = [_matrix(form) for form in (laplace, _wind(0), _wind(1))]
LOAD = MASS @ np.exp(-np.square(NODES - 0.25).sum(axis=0) / 0.01)


def combined(operators: list[Operator], angle: float, exponent: float) -> Operator:
    """Return κ K + cos α X + sin α Y."""
    diffusion, along_x, along_y = operators
    return 10**exponent * diffusion + np.cos(angle) * along_x + np.sin(angle) * along_y


def march(solve: Callable[[Array], Array], mass: Operator, load: Array) -> Array:
    """Take backward Euler steps from zero, and return the states as columns."""
    states = [np.zeros(len(load))]
    for _ in range(STEPS):
        states.append(solve(mass @ states[-1] + TIME_STEP * load))
    return np.transpose(states[1:])


@cache
def simulate(angle: float, exponent: float) -> Array:
    """Return the (nodes, steps) snapshots of the full model."""
    system = MASS + TIME_STEP * combined(OPERATORS, angle, exponent)
    return march(splu(system.tocsc()).solve, MASS, LOAD)


def project(
    basis: Array, operators: list[Operator], load: Array
) -> tuple[list[Array], Array]:
    """Return the operators and the load in the coordinates of a basis."""
    projected = [basis.T @ (operator @ basis) for operator in operators]
    return projected, basis.T @ load


def galerkin(operators: list[Array], load: Array, parameters: Array) -> Array:
    """Solve a model that was projected on an M-orthonormal basis."""
    identity = np.eye(len(load))
    inverse = np.linalg.inv(identity + TIME_STEP * combined(operators, *parameters))
    return march(inverse.dot, identity, load)


def relative_difference(states: Array, reference: Array) -> float:
    """Return their relative L² distance over space and time."""
    miss = states - reference
    squared_norm = np.vdot(reference, MASS @ reference)
    return float(np.sqrt(np.vdot(miss, MASS @ miss) / squared_norm))


def error(states: Array, parameters: Array) -> float:
    """Return the relative error beside the full model."""
    return relative_difference(states, simulate(*parameters))
