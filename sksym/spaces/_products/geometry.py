"""The product of symmetric spaces, which is a symmetric space too.

The group, the exponential and the logarithm act on each factor alone, and squared
distances add. Means are also found factor by factor: see `_schemes/factors.py`.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property, partial
from math import prod
from typing import Any, Self, TypeVar, cast

import numpy as np

from sksym._errors import naming_factors, require
from sksym._linalg.jets import Jet
from sksym._linalg.krylov import Operator
from sksym._typing import Array, Marked, Shape
from sksym.spaces._arguments import as_differentiable, as_group
from sksym.spaces._geometry import Geodesics, Geometry
from sksym.spaces._interfaces import Chordal, Differentiable, Homogeneous
from sksym.spaces._products.factors import Factor, Kind, distinct_labels

_Result = TypeVar("_Result", Array, Jet)

_COMPLEX = "is complex in a factor that is real. Pass the real part there."


class ProductGeometry(Differentiable, Homogeneous, Chordal):
    """Factors side by side in a row. `PowerGeometry` lays them along axes instead.

    Each method splits its arguments into the factors' parts, calls the same method of
    each factor, and joins the results. A product has an optional ability only if all
    its `leaves` do.
    """

    factors: Sequence[Factor]

    def __init__(self, factors: Sequence[Factor], counts: Shape = ()) -> None:
        self.factors = factors
        self._counts = counts or (len(factors),)  # by which errors name a factor
        self.shape = self._shape("point")
        self.tangent_shape = self._shape("tangent")
        self.point_bytes = sum(
            factor.count * factor.geometry.point_bytes for factor in factors
        )

        geometries = [factor.geometry for factor in factors]
        self.riemannian = all(geometry.riemannian for geometry in geometries)
        self.centred = all(geometry.centred for geometry in geometries)
        self.signed = any(geometry.signed for geometry in geometries)
        self.has_cut_locus = any(geometry.has_cut_locus for geometry in geometries)
        cut_loci = {geometry.cut_locus for geometry in geometries} - {""}
        self.cut_locus = " or ".join(sorted(cut_loci))

        if any(geometry.numbers is complex for geometry in geometries):
            self.numbers = complex
        # The product's retraction says only whether all the factors' are exact.
        for geometry in geometries:
            if self.retraction.exact:
                self.retraction = geometry.retraction

    # The layout of the factors in an array.

    def _shape(self, kind: Kind) -> Shape:
        return (sum(factor.width(kind) for factor in self.factors),)

    def _split(self, kind: Kind, whole: Array) -> list[Array]:
        leading = whole.shape[:-1]
        parts = []
        start = 0
        for factor in self.factors:
            item = factor.item(kind)
            stop = start + factor.width(kind)
            part = whole[..., start:stop].reshape(*leading, factor.count, *item.shape)
            parts.append(part if item.dtype.kind == "c" else part.real)
            start = stop
        return parts

    def _join(self, kind: Kind, parts: Sequence[Array]) -> Array:
        rows = [
            part.reshape(*factor.leading(kind, part), factor.width(kind))
            for factor, part in zip(self.factors, parts, strict=True)
        ]
        leading = np.broadcast_shapes(*(row.shape[:-1] for row in rows))
        broadcast = [np.broadcast_to(row, (*leading, row.shape[-1])) for row in rows]
        return np.concatenate(broadcast, axis=-1)

    def split(self, kind: Kind, whole: Array | Jet) -> list[Any]:
        """Return each factor's (..., count, *item) part of an array or a jet."""
        if not isinstance(whole, Jet):
            return self._split(kind, whole)
        by_derivative = [self._split(kind, derivative) for derivative in whole.parts]
        return [Jet(*derivatives) for derivatives in zip(*by_derivative, strict=True)]

    def join(self, kind: Kind, parts: Sequence[Any]) -> Any:
        """Undo `split`."""
        if not isinstance(parts[0], Jet):
            return self._join(kind, parts)
        by_factor = [np.broadcast_arrays(*jet.parts) for jet in parts]
        by_derivative = zip(*by_factor, strict=True)
        return Jet(*(self._join(kind, derivative) for derivative in by_derivative))

    def parts(self, kinds: Sequence[Kind], arrays: Sequence[Any]) -> Iterator[Any]:
        """Yield each factor, followed by its parts of the arrays."""
        return zip(self.factors, *map(self.split, kinds, arrays), strict=True)

    # Calling the factors, and combining their answers.

    def _each(
        self,
        method_of: Callable[[Geometry], Callable[..., _Result]],
        kinds: Sequence[Kind],
        arrays: Sequence[Array | Jet],
    ) -> list[_Result]:
        """Return what a method of each factor gives for its parts of the arrays."""
        return [
            factor.apply(method_of(factor.geometry), kinds, parts)
            for factor, *parts in self.parts(kinds, arrays)
        ]

    def any_factor(
        self, test: Callable[..., Array], kinds: Sequence[Kind], stacks: Sequence[Array]
    ) -> Array:
        """Mark the rows in which ``test(geometry, *stacks)`` marks some factor.

        Only the factors that have a cut locus are tested.
        """
        marked = np.zeros(len(stacks[0]), bool)
        for factor, *parts in self.parts(kinds, stacks):
            if factor.geometry.has_cut_locus:
                marks = test(factor.geometry, *map(factor.stack, kinds, parts))
                marked |= marks.reshape(-1, factor.count).any(axis=1)
        return marked

    def _weighted_sum(self, squares: Sequence[Array]) -> Array:
        """Add up numbers of shape (..., count), with the factors' weights."""
        total = sum(
            factor.weight * square.sum(axis=-1)
            for factor, square in zip(self.factors, squares, strict=True)
        )
        return np.asarray(total)

    def _hypot(self, lengths: Sequence[Array]) -> Array:
        return np.sqrt(self._weighted_sum([np.square(length) for length in lengths]))

    @property
    def leaves(self) -> list[Geometry]:
        return [leaf for factor in self.factors for leaf in factor.geometry.leaves]

    # Points, frames, and the maps F and F⁻¹.

    def origin(self) -> Array:
        origins = [
            np.repeat(factor.geometry.origin()[None], factor.count, axis=0)
            for factor in self.factors
        ]
        return self.join("point", origins)

    def project(self, points: Array, rounding: float) -> Array:
        projected = np.zeros(points.shape, points.dtype)
        parts = self.parts(["point", "point"], [points, projected])
        for number, (factor, given, target) in enumerate(parts):
            for copies in factor.slices():
                some = given[:, copies]
                with naming_factors(self._counts, number + copies.start, some.shape[1]):
                    stack = np.ascontiguousarray(factor.stack("point", some))
                    stack = factor.geometry.project(stack, rounding)
                target[:, copies] = stack.reshape(some.shape)  # a view of `projected`

        if np.iscomplexobj(points):
            # Splitting drops the imaginary parts in the real factors.
            is_kept = self.join("point", self.split("point", points)) == points
            require(is_kept.reshape(len(points), -1).all(axis=1), _COMPLEX)
        return projected

    def frame(self, points: Array) -> Array:
        frames = self._each(lambda own: own.frame, ["point"], [points])
        return self.join("frame", frames)

    def reference_frame(self, points: Array) -> Array:
        frames = self._each(lambda own: own.reference_frame, ["point"], [points])
        return self.join("frame", frames)

    def prepare(self, points: Array) -> Array:
        data = self._each(lambda own: own.prepare, ["point"], [points])
        return self.join("data", data)

    def point(self, frames: Array) -> Array:
        points = self._each(lambda own: own.point, ["frame"], [frames])
        return self.join("point", points)

    def move(self, frames: Array, tangents: Array) -> Array:
        moved = self._each(
            lambda own: own.move, ["frame", "tangent"], [frames, tangents]
        )
        return self.join("frame", moved)

    def exp(self, frames: Array, tangents: Array) -> Array:
        points = self._each(
            lambda own: own.exp, ["frame", "tangent"], [frames, tangents]
        )
        return self.join("point", points)

    def log(self, frames: Array, data: Array) -> Array:
        tangents = self._each(lambda own: own.log, ["frame", "data"], [frames, data])
        return self.join("tangent", tangents)

    def horizontal(self, frames: Array, matrices: Array) -> Array:
        tangents = self._each(
            lambda own: own.horizontal, ["frame", "tangent"], [frames, matrices]
        )
        return self.join("tangent", tangents)

    def origin_where_centred(self, points: Array) -> Array:
        chosen = self._each(lambda own: own.origin_where_centred, ["point"], [points])
        return self.join("point", chosen)

    def require_finite(self, tangents: Array, reason: str) -> None:
        for number, (factor, part) in enumerate(self.parts(["tangent"], [tangents])):
            with naming_factors(self._counts, number, factor.count):
                factor.geometry.require_finite(factor.stack("tangent", part), reason)

    @cached_property
    def geodesic(self) -> Self:
        if self.retraction.exact:
            return self
        exact = copy(self)
        exact.retraction = Geometry.retraction
        exact.factors = [
            Factor(factor.geometry.geodesic, factor.count, factor.weight)
            for factor in self.factors
        ]
        return exact

    # Lengths and coordinates.

    def inner(self, a: Array, b: Array) -> Array:
        products = self._each(lambda own: own.inner, ["tangent", "tangent"], [a, b])
        return self._weighted_sum(products)

    def distance(self, a: Array, b: Array) -> Array:
        distances = self._each(lambda own: own.distance, ["point", "point"], [a, b])
        return self._hypot(distances)

    def rounding_tolerance(self, point: Array) -> Array:
        tolerances = []
        for factor, part in self.parts(["point"], [point]):
            # A factor may give one number for all its copies.
            zeros = np.zeros((*factor.leading("point", part), factor.count))
            tolerances.append(zeros + factor.geometry.rounding_tolerance(part))
        return self._hypot(tolerances)

    def axes(self, frame: Array) -> tuple[Any, ...]:
        return tuple(
            factor.geometry.axes(factor.shared(frames))
            for factor, frames in self.parts(["frame"], [frame])
        )

    def to_vector(self, axes: tuple[Any, ...], tangents: Array) -> Array:
        parts = self._split("tangent", tangents)
        vectors = [
            factor.weight**0.5 * factor.geometry.to_vector(own_axes, part)
            for factor, own_axes, part in zip(self.factors, axes, parts, strict=True)
        ]
        return self.join("vector", vectors)

    def from_vector(self, axes: tuple[Any, ...], vectors: Array) -> Array:
        parts = self._split("vector", vectors)
        tangents = [
            factor.geometry.from_vector(own_axes, part / factor.weight**0.5)
            for factor, own_axes, part in zip(self.factors, axes, parts, strict=True)
        ]
        return self.join("tangent", tangents)

    def pack(self, tangents: Array) -> Array:
        rows = self._each(lambda own: own.pack, ["tangent"], [tangents])
        return self.join("packed", rows)

    def unpack(self, rows: Array) -> Array:
        tangents = self._each(lambda own: own.unpack, ["packed"], [rows])
        return self.join("tangent", tangents)

    def unit_groups(self, size: int) -> Array:
        """No two factors are taken to share a unit."""
        groups = [
            factor.geometry.unit_groups(factor.width("vector") // factor.count)
            for factor in self.factors
        ]
        return np.concatenate(distinct_labels(self.factors, groups), axis=None)

    # The cut locus, and the arrays that stand for one point.

    def past_cut_locus(self, tangents: Array) -> Array:
        def is_past(geometry: Geometry, stack: Array) -> Array:
            return geometry.past_cut_locus(stack)

        return self.any_factor(is_past, ["tangent"], [tangents])

    def halfway_to_cut_locus(self, tangents: Array) -> Array:
        def is_halfway(geometry: Geometry, stack: Array) -> Array:
            return geometry.halfway_to_cut_locus(stack)

        return self.any_factor(is_halfway, ["tangent"], [tangents])

    def align(self, points: Array, anchor: Array) -> Array:
        aligned = self._each(
            lambda own: own.align, ["point", "point"], [points, anchor]
        )
        return self.join("point", aligned)

    def align_jet(self, points: Jet, anchor: Array) -> Jet:
        aligned = self._each(
            lambda own: own.align_jet, ["point", "point"], [points, anchor]
        )
        return self.join("point", aligned)

    def align_signs(self, points: Array, others: Array) -> Array:
        aligned = self._each(
            lambda own: own.align_signs, ["point", "point"], [points, others]
        )
        return self.join("point", aligned)

    # Shortcuts, which the product has only if every factor does.

    def linearize(
        self, frames: Array, data: Array, weights: Array, rough: bool
    ) -> tuple[Array, Operator | None]:
        logs = []
        hessians = []
        for factor, own_frames, values in self.parts(["frame", "data"], [frames, data]):
            rows, row_weights = factor.equations(values, weights)
            stacked_logs, hessian = factor.geometry.linearize(
                factor.stack("frame", own_frames), rows, row_weights, rough
            )
            logs.append(factor.unstack(stacked_logs).swapaxes(1, 2))
            hessians.append(hessian)

        def joint_hessian(shift: Array) -> Array:
            parts = self._split("tangent", shift)
            images = [
                hessian(factor.stack("tangent", part)).reshape(part.shape)
                for factor, hessian, part in zip(
                    self.factors, hessians, parts, strict=True
                )
            ]
            return self.join("tangent", images)

        if not all(hessians):
            return self.join("tangent", logs), None
        return self.join("tangent", logs), joint_hessian

    def geodesic_evaluator(self, frames: Array, steps: Array) -> Geodesics | None:
        evaluators = []
        for factor, starts, part in self.parts(["frame", "tangent"], [frames, steps]):
            evaluator = factor.geometry.geodesic_evaluator(
                factor.stack("frame", starts), factor.stack("tangent", part)
            )
            if evaluator is None:
                return None
            evaluators.append(evaluator)
        return partial(self._on_geodesics, evaluators)

    def _on_geodesics(
        self, evaluators: Sequence[Geodesics], rows: Array, times: Array
    ) -> Array:
        points = []
        for factor, evaluate in zip(self.factors, evaluators, strict=True):
            stack = evaluate(factor.stack_rows(rows), times.repeat(factor.count))
            points.append(factor.unstack(stack))
        return self.join("point", points)

    # `Differentiable`

    def exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        points = self._each(
            lambda own: as_differentiable(own).exp_jet,
            ["frame", "tangent"],
            [frames, tangents],
        )
        return self.join("point", points)

    def log_jet(self, frames: Array, data: Array, shift: Jet) -> Jet:
        logs = self._each(
            lambda own: as_differentiable(own).log_jet,
            ["frame", "data", "tangent"],
            [frames, data, shift],
        )
        return self.join("tangent", logs)

    # `Chordal`, which `_distances/choice.py` offers only if every leaf has it.

    def chordal_distance(self, a: Array, b: Array) -> Array:
        distances = self._each(
            lambda own: cast(Chordal, own).chordal_distance, ["point", "point"], [a, b]
        )
        return self._hypot(distances)

    def chordal_mean(self, points: Array, weights: Array) -> Array:
        means = []
        for factor, part in self.parts(["point"], [points]):
            rows, row_weights = factor.equations(part, weights)
            stack = cast(Chordal, factor.geometry).chordal_mean(rows, row_weights)
            means.append(factor.unstack(stack))
        return self.join("point", means)

    # `Homogeneous`

    @cached_property
    def element_shape(self) -> Shape:
        return self._shape("element")

    def act(self, elements: Array, points: Array) -> Array:
        moved = self._each(
            lambda own: as_group(own).act, ["element", "point"], [elements, points]
        )
        return self.join("point", moved)

    def involution(self, elements: Array) -> Array:
        images = self._each(
            lambda own: as_group(own).involution, ["element"], [elements]
        )
        return self.join("element", images)

    def differential(self, generators: Array) -> Array:
        images = self._each(
            lambda own: as_group(own).differential, ["element"], [generators]
        )
        return self.join("element", images)

    def symmetry(self, references: Array, points: Array) -> Array:
        mirrored = self._each(
            lambda own: as_group(own).symmetry, ["point", "point"], [references, points]
        )
        return self.join("point", mirrored)

    def polar(self, elements: Array) -> tuple[Array, Array]:
        pairs = [
            as_group(factor.geometry).polar(part)
            for factor, part in self.parts(["element"], [elements])
        ]
        p, k = zip(*pairs, strict=True)
        return self.join("element", p), self.join("element", k)

    def check_elements(self, elements: Array) -> None:
        for number, (factor, part) in enumerate(self.parts(["element"], [elements])):
            with naming_factors(self._counts, number, factor.count):
                as_group(factor.geometry).check_elements(part)

    def to_origin(self, centres: Array, which: Array, points: Array) -> Marked:
        moved = []
        is_arbitrary = np.zeros(len(points), bool)
        parts = self.parts(["point", "point"], [centres, points])
        for factor, own_centres, own_points in parts:
            stack, marks = as_group(factor.geometry).to_origin(
                factor.stack("point", own_centres),
                factor.stack_rows(which),
                factor.stack("point", own_points),
            )
            moved.append(factor.unstack(stack))
            is_arbitrary |= factor.unstack(marks).any(axis=1)
        return self.join("point", moved), is_arbitrary


class PowerGeometry(ProductGeometry):
    """Copies of one geometry, along axes of their own before those of a point."""

    def __init__(self, geometry: Geometry, counts: Shape) -> None:
        super().__init__([Factor(geometry, prod(counts))], counts)

    def _shape(self, kind: Kind) -> Shape:
        if kind in ("vector", "packed"):  # which are rows on every space
            return super()._shape(kind)
        return *self._counts, *self.factors[0].item(kind).shape

    def _split(self, kind: Kind, whole: Array) -> list[Array]:
        factor = self.factors[0]
        leading = whole.shape[: whole.ndim - len(self._shape(kind))]
        return [whole.reshape(*leading, factor.count, *factor.item(kind).shape)]

    def _join(self, kind: Kind, parts: Sequence[Array]) -> Array:
        leading = self.factors[0].leading(kind, parts[0])
        return parts[0].reshape(*leading, *self._shape(kind))
