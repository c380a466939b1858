"""Principal angles, and the derivatives of the Grassmannian's exp and log.

The angles are Björck and Golub's. Only p×p matrices are ever factorized. For real
bases the adjoint ᴴ is the transpose.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from sksym._linalg.basic import adjoint, inverse, nan_on_failure, svd
from sksym._linalg.exponential import expm
from sksym._linalg.inner_product import InnerProduct
from sksym._linalg.jets import Jet
from sksym._linalg.krylov import Operator
from sksym._linalg.logarithm import logm
from sksym._linalg.retraction import Retraction
from sksym._typing import Array

# Added to sines, so that θ / sin θ is one at zero. Its square does not underflow.
_LEAST_SINE = 1e-150
# x cot x is 0 / 0 at zero, so x is kept above this.
_LEAST_ANGLE = 1e-20
# x cot x has a pole at π, so x is kept below this.
_GREATEST_ANGLE = np.pi - 1e-12


class PrincipalAngles(NamedTuple):
    """The factors of the tangent U Θ Vᴴ."""

    normals: Array  # (..., n, p): U sin Θ
    sines: Array  # (..., p): sin Θ
    values: Array  # (..., p): Θ
    right: Array  # (..., p, p): Vᴴ

    def tangents(self, stretch: Array | float = 1.0) -> Array:
        """Return U Θ Vᴴ, with each angle times a retraction's ``stretch``."""
        gains = stretch * self.values / self.sines
        return self.normals @ (gains[..., None] * self.right)


class _HessianFactors(NamedTuple):
    """The parts of `hessian` that do not depend on the shift Δ."""

    left: Array  # (q, n, k p): the values' U, side by side
    uniform: Array  # (q, p, p): Σ φ V g(Θ) Vᴴ, which multiplies all of Δ
    direct: Array  # (q, k, p, p): what is added to that, as a gain on Uᴴ Δ V
    transposing: Array  # (q, k, p, p): and as a gain on its adjoint


def principal_angles(
    mass: InnerProduct, frames: Array, bases: Array
) -> PrincipalAngles:
    """Align the bases, then take each angle from its sine and its cosine.

    The paper inverts Ā₁ᴴA₁ instead, which loses accuracy toward 90°.
    """
    left, cosines, right = svd(mass.gram(frames, bases))

    # The parts of the principal vectors that are orthogonal to the frame.
    normals = bases @ adjoint(right)
    normals -= frames @ (left * cosines[..., None, :])
    squares = np.einsum("...np,...np->...p", normals.conj(), mass.apply_mass(normals))
    sines = np.sqrt(np.abs(squares)) + _LEAST_SINE

    return PrincipalAngles(
        normals=normals,
        sines=sines,
        values=np.arctan2(sines, cosines),
        right=adjoint(left),
    )


def hessian(
    mass: InnerProduct, frames: Array, angles: PrincipalAngles, weights: Array
) -> Operator:
    """Return the derivative of −Σ φᵢ F⁻¹(uᵢ).

    With g(x) = x cot x, it scales the Hermitian part of Uᴴ Δ V by g(θᵢ − θⱼ), the
    skew part by g(θᵢ + θⱼ), and the rest of Δ V by g(θⱼ).
    """

    def gain(x: Array) -> Array:
        x = np.abs(x).clip(_LEAST_ANGLE, _GREATEST_ANGLE)
        return weights[..., None, None] * x / np.tan(x)

    @cache  # and lazy, since a mean that has converged needs no Hessian
    def factors() -> _HessianFactors:
        row_angles = angles.values[..., None]
        column_angles = angles.values[..., None, :]
        hermitian_gains = gain(row_angles - column_angles)
        skew_gains = gain(row_angles + column_angles)
        other_gains = gain(column_angles)

        left = angles.normals / angles.sines[..., None, :]
        count, width, n, p = left.shape
        return _HessianFactors(
            left=left.swapaxes(1, 2).reshape(count, n, width * p),
            uniform=((adjoint(angles.right) * other_gains) @ angles.right).sum(axis=1),
            direct=(hermitian_gains + skew_gains) / 2 - other_gains,
            transposing=(hermitian_gains - skew_gains) / 2,
        )

    def apply(shift: Array) -> Array:
        left, uniform, direct, transposing = factors()
        rotated = mass.gram(left, shift).reshape(direct.shape) @ adjoint(angles.right)
        scaled = (direct * rotated + transposing * adjoint(rotated)) @ angles.right
        total = shift @ uniform + left @ scaled.reshape(len(left), -1, shift.shape[-1])
        return total - frames @ mass.gram(frames, total)

    return apply


def leading_span(mass: InnerProduct, bases: Array, weights: Array, rank: int) -> Array:
    """Return the leading eigenvectors of Σ wᵢ Uᵢ Uᵢᴴ, for (q, k) bases and w ≥ 0."""
    # That sum is C Cᴴ, where C holds the weighted bases side by side.
    count, width, n, p = bases.shape
    columns = np.sqrt(weights)[..., None, None] * bases
    columns = columns.swapaxes(1, 2).reshape(count, n, width * p)
    if width * p > n:  # n columns can give the same sum
        values, vectors = nan_on_failure(np.linalg.eigh, columns @ adjoint(columns))
        columns = vectors * np.sqrt(values.clip(0))[:, None]

    _, mixtures = nan_on_failure(np.linalg.eigh, mass.gram(columns, columns))
    leading = mixtures[..., ::-1][..., :rank]
    return mass.orthonormalize(columns @ leading, 0.0)


def _gram(mass: InnerProduct, a: Jet, b: Jet) -> Jet:
    """Differentiate aᴴ M b."""
    return a.adjoint @ b.map(mass.apply_mass)


def exp_jet(
    mass: InnerProduct, retraction: Retraction, frames: Array, tangents: Jet
) -> Jet:
    """cos Θ and Θ⁻¹ sin Θ are smooth in Θ², even where singular values meet."""
    squares = _gram(mass, tangents, tangents)
    cos = squares.apply(lambda s: retraction.cos_sinc(s)[0])
    sinc = squares.apply(lambda s: retraction.cos_sinc(s)[1])
    return frames @ cos + tangents @ sinc


def log_jet(
    mass: InnerProduct, retraction: Retraction, frames: Jet, bases: Array | Jet
) -> Jet:
    """The paper's U arctan(Σ) Vᴴ, as a smooth function of U Σ Vᴴ."""
    overlap = frames.map(mass.apply_mass).adjoint @ bases
    slopes = bases @ overlap.apply(inverse) + -frames
    logs = slopes @ _gram(mass, slopes, slopes).apply(_arctan_ratio)
    if retraction.exact:
        return logs
    return logs @ _gram(mass, logs, logs).apply(retraction.stretch)


def _arctan_ratio(squares: Array) -> Array:
    """Return T⁻¹ arctan T from T², as the imaginary part of log(1 + iT) is."""
    p = squares.shape[-1]
    identity = np.broadcast_to(np.eye(p), squares.shape)
    # This real matrix is similar to the one that stands for 1 + iT, and needs no root.
    block = np.block([[identity, -squares], [identity, identity]])
    return logm(block)[..., p:, :p]


def align_jet(mass: InnerProduct, bases: Jet, anchor: Array) -> Jet:
    """Multiply by the polar factor C (CᴴC)^-½ of C = YᴴA."""
    overlap = bases.adjoint @ mass.apply_mass(anchor)
    inverse_root = (overlap.adjoint @ overlap).apply(lambda s: expm(-0.5 * logm(s)))
    return bases @ (overlap @ inverse_root)
