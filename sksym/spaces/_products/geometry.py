"""The product of symmetric spaces, which is a symmetric space too.

The group, the exponential and the logarithm act on each factor alone, and squared
distances add. Means are also found factor by factor: see `_schemes/factors.py`.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property, partial
from math import prod
from typing import Any, Self, cast

import numpy as np

from sksym._errors import naming_factors, require
from sksym._linalg.jets import Jet
from sksym._linalg.krylov import Operator
from sksym._typing import Array, Marked, Shape
from sksym.spaces._arguments import as_group
from sksym.spaces._geometry import Geodesics, Geometry
from sksym.spaces._interfaces import Chordal, Differentiable, Homogeneous
from sksym.spaces._products.factors import Factor, Kind, distinct_labels

_COMPLEX = "is complex in a factor that is real. Pass the real part there."


def _each_factor(name: str, *kinds: Kind, returns: Kind) -> Any:
    """Return the method that applies each factor's own, and joins the results."""

    def method(self: "ProductGeometry", *arrays: Any) -> Any:
        return self.join(returns, self._apply(name, kinds, arrays))

    return method


def _any_factor(name: str) -> Any:
    """Return the method that marks the tangents which some factor's own marks."""

    def method(self: "ProductGeometry", tangents: Array) -> Array:
        def test(geometry: Geometry, stack: Array) -> Array:
            return getattr(geometry, name)(stack)

        return self.any_factor(test, ["tangent"], [tangents])

    return method


class ProductGeometry(Differentiable, Homogeneous, Chordal):
    """Factors side by side in a row. `PowerGeometry` lays them along axes instead."""

    factors: Sequence[Factor]

    def __init__(self, factors: Sequence[Factor], counts: Shape = ()) -> None:
        self._counts = counts or (len(factors),)
        self.factors, geometries = factors, [factor.geometry for factor in factors]
        self.shape, self.tangent_shape = self._shape("point"), self._shape("tangent")
        self.numbers = complex if complex in [g.numbers for g in geometries] else float
        self.riemannian = all(g.riemannian for g in geometries)
        self.centred = all(g.centred for g in geometries)
        self.signed = any(g.signed for g in geometries)
        self.has_cut_locus = any(g.has_cut_locus for g in geometries)
        self.cut_locus = " or ".join(sorted({g.cut_locus for g in geometries} - {""}))
        self.retraction = min((g.retraction for g in geometries), key=lambda r: r.exact)
        self.point_bytes = sum(f.count * f.geometry.point_bytes for f in factors)

    def _shape(self, kind: Kind) -> Shape:
        return (sum(factor.width(kind) for factor in self.factors),)

    def _split(self, kind: Kind, rows: Array) -> list[Array]:
        parts, start = [], 0
        for factor in self.factors:
            (shape, dtype), stop = factor.item(kind), start + factor.width(kind)
            part = rows[..., start:stop].reshape(*rows.shape[:-1], factor.count, *shape)
            parts.append(part if dtype.kind == "c" else part.real)
            start = stop
        return parts

    def _join(self, kind: Kind, parts: Sequence[Array]) -> Array:
        pairs = zip(self.factors, parts, strict=True)
        rows = [own.reshape(*f.leading(kind, own), f.width(kind)) for f, own in pairs]
        leading = np.broadcast_shapes(*(row.shape[:-1] for row in rows))
        rows = [np.broadcast_to(row, (*leading, row.shape[-1])) for row in rows]
        return np.concatenate(rows, axis=-1)

    def split(self, kind: Kind, whole: Any) -> list[Any]:
        """Return each factor's (..., count, *item) part of an array or a jet."""
        if isinstance(whole, Jet):
            parts = (self._split(kind, part) for part in whole.parts)
            return [Jet(*own) for own in zip(*parts, strict=True)]
        return self._split(kind, whole)

    def join(self, kind: Kind, parts: Sequence[Any]) -> Any:
        """Undo `split`."""
        if isinstance(parts[0], Jet):
            jets = (np.broadcast_arrays(*jet.parts) for jet in parts)
            return Jet(*(self._join(kind, own) for own in zip(*jets, strict=True)))
        return self._join(kind, parts)

    def parts(self, kinds: Sequence[Kind], arrays: Sequence[Any]) -> Iterator[Any]:
        """Yield each factor, followed by its parts of the arrays."""
        return zip(self.factors, *map(self.split, kinds, arrays), strict=True)

    def _apply(self, name: str, kinds: Sequence[Kind], arrays: Any) -> list[Any]:
        parts = self.parts(kinds, arrays)
        return [f.apply(getattr(f.geometry, name), kinds, own) for f, *own in parts]

    def _sum(self, squares: Sequence[Array]) -> Array:
        pairs = zip(self.factors, squares, strict=True)
        return np.asarray(sum(f.weight * square.sum(axis=-1) for f, square in pairs))

    def _hypot(self, lengths: Sequence[Array]) -> Array:
        return np.sqrt(self._sum([np.square(length) for length in lengths]))

    def any_factor(
        self, test: Callable[..., Array], kinds: Sequence[Kind], stacks: Sequence[Array]
    ) -> Array:
        """Mark the rows in which ``test(geometry, *stacks)`` marks some factor."""
        marks = np.zeros(len(stacks[0]), bool)
        for factor, *own in self.parts(kinds, stacks):
            if factor.geometry.has_cut_locus:
                found = test(factor.geometry, *map(factor.stack, kinds, own))
                marks |= found.reshape(-1, factor.count).any(axis=1)
        return marks

    frame = _each_factor("frame", "point", returns="frame")
    reference_frame = _each_factor("reference_frame", "point", returns="frame")
    prepare = _each_factor("prepare", "point", returns="data")
    point = _each_factor("point", "frame", returns="point")
    move = _each_factor("move", "frame", "tangent", returns="frame")
    exp = _each_factor("exp", "frame", "tangent", returns="point")
    log = _each_factor("log", "frame", "data", returns="tangent")
    horizontal = _each_factor("horizontal", "frame", "tangent", returns="tangent")
    exp_jet = _each_factor("exp_jet", "frame", "tangent", returns="point")
    log_jet = _each_factor("log_jet", "frame", "data", "tangent", returns="tangent")
    align = _each_factor("align", "point", "point", returns="point")
    align_jet = _each_factor("align_jet", "point", "point", returns="point")
    align_signs = _each_factor("align_signs", "point", "point", returns="point")
    origin_where_centred = _each_factor(
        "origin_where_centred", "point", returns="point"
    )
    unpack = _each_factor("unpack", "packed", returns="tangent")
    pack = _each_factor("pack", "tangent", returns="packed")
    act = _each_factor("act", "element", "point", returns="point")
    involution = _each_factor("involution", "element", returns="element")
    differential = _each_factor("differential", "element", returns="element")
    symmetry = _each_factor("symmetry", "point", "point", returns="point")
    past_cut_locus = _any_factor("past_cut_locus")
    halfway_to_cut_locus = _any_factor("halfway_to_cut_locus")

    def origin(self) -> Array:
        origins = [(f.count, f.geometry.origin()) for f in self.factors]
        return self.join("point", [np.repeat(o[None], k, axis=0) for k, o in origins])

    def project(self, points: Array, rounding: float) -> Array:
        whole = np.zeros(points.shape, points.dtype)
        parts = self.parts(["point", "point"], [points, whole])
        for number, (factor, given, result) in enumerate(parts):
            for copies in factor.slices():
                part = given[:, copies]
                with naming_factors(self._counts, number + copies.start, part.shape[1]):
                    stack = np.ascontiguousarray(factor.stack("point", part))
                    stack = factor.geometry.project(stack, rounding)
                result[:, copies] = stack.reshape(part.shape)
        if np.iscomplexobj(points):
            kept = self.join("point", self.split("point", points)) == points
            require(kept.reshape(len(kept), -1).all(axis=1), _COMPLEX)
        return whole

    def require_finite(self, tangents: Array, reason: str) -> None:
        for number, (factor, own) in enumerate(self.parts(["tangent"], [tangents])):
            with naming_factors(self._counts, number, factor.count):
                factor.geometry.require_finite(factor.stack("tangent", own), reason)

    def inner(self, a: Array, b: Array) -> Array:
        return self._sum(self._apply("inner", ["tangent", "tangent"], [a, b]))

    def distance(self, a: Array, b: Array) -> Array:
        return self._hypot(self._apply("distance", ["point", "point"], [a, b]))

    def chordal_distance(self, a: Array, b: Array) -> Array:
        return self._hypot(self._apply("chordal_distance", ["point", "point"], [a, b]))

    def rounding_tolerance(self, point: Array) -> Array:
        tolerances = []
        for factor, own in self.parts(["point"], [point]):
            zeros = np.zeros((*factor.leading("point", own), factor.count))
            tolerances.append(zeros + factor.geometry.rounding_tolerance(own))
        return self._hypot(tolerances)

    @property
    def leaves(self) -> list[Geometry]:
        return [leaf for factor in self.factors for leaf in factor.geometry.leaves]

    def axes(self, frame: Array) -> tuple[Any, ...]:
        parts = self.parts(["frame"], [frame])
        return tuple(f.geometry.axes(f.shared(frames)) for f, frames in parts)

    def to_vector(self, axes: tuple[Any, ...], tangents: Array) -> Array:
        parts = zip(self.factors, axes, self.split("tangent", tangents), strict=True)
        vectors = [f.weight**0.5 * f.geometry.to_vector(own, t) for f, own, t in parts]
        return self.join("vector", vectors)

    def from_vector(self, axes: tuple[Any, ...], vectors: Array) -> Array:
        parts = zip(self.factors, axes, self.split("vector", vectors), strict=True)
        found = [f.geometry.from_vector(own, v / f.weight**0.5) for f, own, v in parts]
        return self.join("tangent", found)

    def unit_groups(self, size: int) -> Array:
        """No two factors are taken to share a unit."""
        factors = self.factors
        own = [f.geometry.unit_groups(f.width("vector") // f.count) for f in factors]
        return np.concatenate(distinct_labels(factors, own), axis=None)

    def linearize(
        self, frames: Array, data: Array, weights: Array, rough: bool
    ) -> tuple[Array, Operator | None]:
        logs, hessians = [], []
        for factor, own, values in self.parts(["frame", "data"], [frames, data]):
            rows = factor.stack("frame", own), *factor.equations(values, weights)
            found, hessian = factor.geometry.linearize(*rows, rough)
            logs.append(factor.unstack(found).swapaxes(1, 2))
            hessians.append(hessian)

        def joint_hessian(shift: Array) -> Array:
            parts = zip(hessians, self.parts(["tangent"], [shift]), strict=True)
            images = [h(f.stack("tangent", s)).reshape(s.shape) for h, (f, s) in parts]
            return self.join("tangent", images)

        return self.join("tangent", logs), joint_hessian if all(hessians) else None

    def chordal_mean(self, points: Array, weights: Array) -> Array:
        means = []
        for factor, own in self.parts(["point"], [points]):
            rows = factor.equations(own, weights)
            means.append(cast(Chordal, factor.geometry).chordal_mean(*rows))
        return self.join("point", list(map(Factor.unstack, self.factors, means)))

    def geodesic_evaluator(self, frames: Array, steps: Array) -> Geodesics | None:
        evaluators = []
        for factor, starts, own in self.parts(["frame", "tangent"], [frames, steps]):
            stacks = factor.stack("frame", starts), factor.stack("tangent", own)
            evaluators.append(factor.geometry.geodesic_evaluator(*stacks))
        return partial(self._on_geodesics, evaluators) if all(evaluators) else None

    def _on_geodesics(self, evaluators: Any, rows: Array, times: Array) -> Array:
        points = [
            f.unstack(evaluate(f.stack_rows(rows), times.repeat(f.count)))
            for f, evaluate in zip(self.factors, evaluators, strict=True)
        ]
        return self.join("point", points)

    @cached_property
    def geodesic(self) -> Self:
        if self.retraction.exact:
            return self
        exact = copy(self)
        exact.retraction = Geometry.retraction
        parts = [(f.geometry.geodesic, f.count, f.weight) for f in self.factors]
        exact.factors = [Factor(*part) for part in parts]
        return exact

    @cached_property
    def element_shape(self) -> Shape:
        return self._shape("element")

    def polar(self, elements: Array) -> tuple[Array, Array]:
        parts = self.parts(["element"], [elements])
        p, k = zip(*(as_group(f.geometry).polar(own) for f, own in parts), strict=True)
        return self.join("element", p), self.join("element", k)

    def check_elements(self, elements: Array) -> None:
        for number, (factor, own) in enumerate(self.parts(["element"], [elements])):
            with naming_factors(self._counts, number, factor.count):
                as_group(factor.geometry).check_elements(own)

    def to_origin(self, centres: Array, which: Array, points: Array) -> Marked:
        moved, arbitrary = [], np.zeros(len(points), bool)
        for factor, *own in self.parts(["point", "point"], [centres, points]):
            starts, stack = (factor.stack("point", part) for part in own)
            group, rows = as_group(factor.geometry), factor.stack_rows(which)
            found, marks = map(factor.unstack, group.to_origin(starts, rows, stack))
            moved.append(found)
            arbitrary |= marks.any(axis=1)
        return self.join("point", moved), arbitrary


class PowerGeometry(ProductGeometry):
    """Copies of one geometry, along axes of their own before those of a point."""

    def __init__(self, geometry: Geometry, counts: Shape) -> None:
        super().__init__([Factor(geometry, prod(counts))], counts)

    def _shape(self, kind: Kind) -> Shape:
        if kind in ("vector", "packed"):
            return super()._shape(kind)
        return *self._counts, *self.factors[0].item(kind)[0]

    def _split(self, kind: Kind, rows: Array) -> list[Array]:
        factor, axes = self.factors[0], len(self._shape(kind))
        leading = rows.shape[: rows.ndim - axes]
        return [rows.reshape(*leading, factor.count, *factor.item(kind)[0])]

    def _join(self, kind: Kind, parts: Sequence[Array]) -> Array:
        leading = self.factors[0].leading(kind, parts[0])
        return parts[0].reshape(*leading, *self._shape(kind))
