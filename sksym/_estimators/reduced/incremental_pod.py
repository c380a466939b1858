"""The proper orthogonal decomposition of sets of modes that arrive one by one.

A basis grows by block Gram–Schmidt, with reorthogonalization, and is rotated to the
singular vectors at the end. It holds each direction once, so it is often far smaller
than all the modes. `InnerProduct.joint_span` instead needs them all at once, and keeps
as many columns as they have, which makes it quicker.
"""

import numpy as np

from sksym._estimators.reduced.factors import stack_padded
from sksym._linalg.basic import adjoint
from sksym._linalg.factored_basis import GRAM_RESOLUTION, multiply_in_place, unit_phases
from sksym._linalg.inner_product import InnerProduct
from sksym._typing import Array
from sksym.shape_functions._sites.span import tie_breaker

# What is left out of modes whose norm is about one: a margin above their rounding.
_NEGLIGIBLE_NORM = 1e-11
# A unit vector that reorthogonalization shrinks below this was only rounding.
_LEAST_REMAINDER = 0.5


class IncrementalPOD:
    """Spans the modes that it is given, but for their rounding."""

    def __init__(self, inner_product: InnerProduct) -> None:
        self._inner_product = inner_product
        self.noise = np.inf  # of the most precise modes so far
        self._rows = np.empty((0, 0))  # the basis, transposed so that it grows in place
        self._coordinates: list[Array] = []

    def resume(self, basis: Array, coordinates: Array, noise: float) -> None:
        """Start from a copy of what an earlier `finish` returned."""
        self._rows = np.array(basis.T, order="C")
        self._coordinates = [*coordinates]
        self.noise = noise

    def add(self, modes: Array, noise: float = 0.0, rank: int = 1) -> None:
        """Take in (n, k) modes.

        Directions weaker than ``noise`` are left out, once there are ``rank`` others.
        """
        self.noise = min(self.noise, noise)
        least_norm = _NEGLIGIBLE_NORM
        if len(self._rows) >= rank:
            least_norm = max(least_norm, noise)

        if not len(self._rows):
            self._rows = np.empty((0, len(modes)))
        self._rows = self._rows.astype(np.result_type(self._rows, modes), copy=False)

        coordinates = self._project(modes)
        residual = modes - self._rows.T @ coordinates

        # A Gram matrix resolves only the larger directions, so there are some rounds.
        while (directions := self._new_directions(residual, least_norm)).size:
            self._append(directions)
            new_coordinates = self._inner_product.gram(directions, residual)
            residual -= directions @ new_coordinates
            coordinates = np.concatenate([coordinates, new_coordinates])
        self._coordinates.append(coordinates)

    def _new_directions(self, residual: Array, least_norm: float) -> Array:
        """Return the residual's leading directions, made orthogonal to the basis."""
        directions = self._orthonormalize(residual, least_norm)
        if not directions.size:
            return directions
        directions -= self._rows.T @ self._project(directions)
        return self._orthonormalize(directions, _LEAST_REMAINDER)

    def _append(self, directions: Array) -> None:
        length, added = directions.shape
        count = len(self._rows)
        self._rows.resize((count + added, length), refcheck=False)
        self._rows[count:] = directions.T

    def _project(self, columns: Array) -> Array:
        """Return their coordinates, without a conjugate copy of the basis."""
        weighted = self._inner_product.apply_mass(columns).conj()
        return (self._rows @ weighted).conj()

    def _orthonormalize(self, columns: Array, least_norm: float) -> Array:
        """Return the left singular vectors whose values are above ``least_norm``."""
        squares, axes = np.linalg.eigh(self._inner_product.gram(columns, columns))
        kept = squares > max(least_norm**2, GRAM_RESOLUTION * squares[-1])
        return columns @ (axes[:, kept] / np.sqrt(squares[kept]))

    def finish(self, rank: int = 1) -> tuple[Array, Array]:
        """Return the (n, r) POD of all the modes, and their (m, r, k) coordinates.

        It has at least ``rank`` columns, if the modes span that many. So that it does
        not depend on their order, even its signs or phases are fixed.
        """
        basis = self._rows.T
        padded = stack_padded(self._coordinates)

        rotation, values, _ = np.linalg.svd(np.hstack([*padded]), full_matrices=False)
        phases = unit_phases(tie_breaker(len(basis)) @ basis @ rotation)
        rotation *= phases.conj()
        multiply_in_place(basis, rotation)

        kept = max(rank, np.count_nonzero(values >= self.noise))
        return basis[:, :kept], adjoint(rotation)[:kept] @ padded
