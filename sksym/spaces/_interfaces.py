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

        Moving by ξ turns exp(2P) into exp(−ξ) exp(2P) exp(−ξ). This default needs
        tangents that are square matrices in the group's Lie algebra.
        """
        logs = self.geodesic.log(frames, data)
        step_back = (-shift).apply(self.retraction)
        moved_logs = 0.5 * (step_back @ expm(2 * logs) @ step_back).apply(logm)

        # `logm` takes the principal branch. On any other there is no derivative.
        gap = self.norm(moved_logs.parts[0] - logs)
        is_principal = gap <= _SAME_BRANCH * (1 + self.norm(logs))
        moved_logs = moved_logs * np.where(is_principal[..., None, None], 1.0, np.nan)

        if self.retraction.exact:
            return moved_logs
        return moved_logs.apply(lambda log: self.retraction.from_log(log, expm(log)))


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
        """Return dσ(Z) = log σ(exp Z), with Z scaled so that log undoes exp."""
        n = generators.shape[-1]
        scale = 4 * n * power_of_two(max_norm(generators))[..., None, None]
        near_identity = expm(generators / scale)
        return scale * logm(self.involution(near_identity))

    def polar(self, elements: Array) -> tuple[Array, Array]:
        """Return the generalized polar factors p and k, from p² = g σ(g)⁻¹."""
        p_squared = elements @ inverse(self.involution(elements))
        log_p = through_real(logm, p_squared) / 2
        p = expm(log_p)
        k = expm(-log_p) @ elements
        return p, k

    def to_origin(self, centres: Array, which: Array, points: Array) -> Marked:
        """Return ḡ⁻¹ · u for each point u, where ḡ takes the origin to u's centre.

        ``which`` holds each point's row in ``centres``. By default ḡ is the frame in
        which users see tangents, such as M^½ for SPD. The second result marks the
        points for whose centre the choice of ḡ is arbitrary.
        """
        elements = self.inverse_elements(self.reference_frame(centres))
        moved = self.act(elements[which], points)
        return moved, np.zeros(len(points), bool)

    def inverse_elements(self, frames: Array) -> Array:
        """Return the group elements that undo these frames."""
        return inverse(frames)

    def check_elements(self, elements: Array) -> None:
        """Raise `SampleError` for the first array that is not in the group."""
        is_regular = is_finite(inverse(elements)).ravel()
        require(is_regular, "is singular, so it is not in the group.")


def transvect_to_origin(
    group: Homogeneous, centres: Array, which: Array, points: Array
) -> Marked:
    """Do `Homogeneous.to_origin` by sliding along the geodesic, with no matrix.

    The slide is a reflection in the geodesic's midpoint, and then one in the origin.
    """
    origin = group.origin()
    to_centres = group.geodesic.log(origin, centres)
    midpoints = group.geodesic.exp(origin, to_centres / 2)

    moved = group.symmetry(origin, group.symmetry(midpoints[which], points))
    is_arbitrary = group.geodesic.past_cut_locus(to_centres)
    return moved, is_arbitrary[which]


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
    # From one of two values, a single step along their geodesic reaches the mean.
    if weights.shape[1] > 2:
        yield space.chordal_mean(data, weights.clip(0))
    yield heaviest(data, weights)
