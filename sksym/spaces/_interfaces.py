"""The abilities that a geometry may lack, for which users then get an error."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sksym._errors import require
from sksym._linalg.basic import inverse, is_finite, max_norm, power_of_two
from sksym._linalg.embedding import through_real
from sksym._linalg.exponential import expm
from sksym._linalg.jets import Jet
from sksym._linalg.logarithm import logm
from sksym._typing import Array, Marked, Shape
from sksym.spaces._geometry import Geometry
from sksym.spaces._means import heaviest

# Two logarithms that differ by more than this are on different branches.
_SAME_BRANCH = 1e-6


class Differentiable(Geometry):
    """Derivatives of F and F⁻¹, for gradients and Hessians."""

    @abstractmethod
    def exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        """Differentiate F."""

    def log_jet(self, frames: Array, data: Array, shift: Jet) -> Jet:
        """Differentiate F⁻¹ as the frames move by ``shift``, whose value is zero.

        Moving by ξ turns exp(2P) into exp(−ξ) exp(2P) exp(−ξ).
        """
        logs = self.geodesic.log(frames, data)
        back = (-shift).apply(self.retraction)
        moved = 0.5 * (back @ expm(2 * logs) @ back).apply(logm)
        gap = self.norm(moved.parts[0] - logs)
        principal = (gap <= _SAME_BRANCH * (1 + self.norm(logs)))[..., None, None]
        moved = moved * np.where(principal, 1.0, np.nan)
        if self.retraction.exact:
            return moved
        return moved.apply(lambda x: self.retraction.from_log(x, expm(x)))


class Homogeneous(Geometry):
    """The group that acts, with its involution σ."""

    @cached_property
    def element_shape(self) -> Shape:
        """By default an element is a square matrix that multiplies a point."""
        return (self.shape[0],) * 2

    @abstractmethod
    def act(self, elements: Array, points: Array) -> Array:
        """Return g · u."""

    @abstractmethod
    def involution(self, elements: Array) -> Array:
        """Return σ(g)."""

    @abstractmethod
    def symmetry(self, references: Array, points: Array) -> Array:
        """Return F(−F⁻¹(u))."""

    def differential(self, generators: Array) -> Array:
        """Return dσ(Z) = log σ(exp Z), which is exact for a small Z."""
        n = generators.shape[-1]
        scale = 4 * n * power_of_two(max_norm(generators))[..., None, None]
        return scale * logm(self.involution(expm(generators / scale)))

    def polar(self, elements: Array) -> tuple[Array, Array]:
        """Return the generalized polar factors p and k."""
        half = through_real(logm, elements @ inverse(self.involution(elements))) / 2
        return expm(half), expm(-half) @ elements

    def to_origin(self, centres: Array, which: Array, points: Array) -> Marked:
        """Return ḡ⁻¹ · u, where ḡ takes the origin to the point's own of the centres.

        By default ḡ is the frame in which users see tangents, such as M^½ for SPD. The
        second result marks the points for whose centre the choice of ḡ is arbitrary.
        """
        elements = self.inverse_elements(self.reference_frame(centres))
        return self.act(elements[which], points), np.zeros(len(points), bool)

    def inverse_elements(self, frames: Array) -> Array:
        """Return the group elements that undo these frames."""
        return inverse(frames)

    def check_elements(self, elements: Array) -> None:
        regular = is_finite(inverse(elements)).ravel()
        require(regular, "is singular, so it is not in the group.")


def transvect_to_origin(
    group: Homogeneous, centres: Array, which: Array, points: Array
) -> Marked:
    """`Homogeneous.to_origin` along the geodesic, by two reflections and no matrix."""
    origin, exact = group.origin(), group.geodesic
    ways = exact.log(origin, centres)
    middles = exact.exp(origin, ways / 2)
    moved = group.symmetry(origin, group.symmetry(middles[which], points))
    return moved, exact.past_cut_locus(ways)[which]


def translate_to_origin(
    group: Homogeneous, centres: Array, which: Array, points: Array
) -> Marked:
    """`Homogeneous.to_origin` in a group whose points are not matrices."""
    moved = group.exp(group.origin(), group.log(centres[which], points))
    return moved, np.zeros(len(points), bool)


class Chordal(Geometry):
    """A compact space as part of a flat one, in which a mean takes no iteration."""

    @abstractmethod
    def chordal_mean(self, points: Array, weights: Array) -> Array:
        """Return the points nearest to the flat means of (q, k) points."""

    def chordal_distance(self, a: Array, b: Array) -> Array:
        """Return flat distances, scaled to agree with `distance` for near points."""
        return self.norm(a - b)


def chordal_guesses(space: Chordal, data: Array, weights: Array) -> Iterator[Array]:
    """Do `Geometry.initial_frames`: the chordal mean, and then the heaviest value."""
    if weights.shape[1] > 2:
        yield space.chordal_mean(data, weights.clip(0))
    yield heaviest(data, weights)
