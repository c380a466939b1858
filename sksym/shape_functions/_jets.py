"""Calculus on jets: k functions at q points, with their derivatives.

A jet is a list of (q, k) values, a (q, d, k) gradient and a (q, d, d, k) Hessian,
cut off after the order that was asked for. ``Stencil(indices, *jet)`` wraps one.
"""

import itertools
from functools import reduce
from math import prod

import numpy as np

from sksym._stencil import Stencil
from sksym._typing import Array, Shape

WeightJet = list[Array]


def jet_of(stencil: Stencil) -> WeightJet:
    """Return the weights of a stencil and the derivatives that it has."""
    parts = (stencil.weights, stencil.gradient, stencil.hessian)
    return [part for part in parts if part is not None]


def outer(first: Array, second: Array) -> Array:
    """Return the (q, d, d, k) outer product of two gradients."""
    return first[:, :, None] * second[:, None]


def cross_terms(first: Array, second: Array) -> Array:
    """Return ∇f ∇gᵀ + ∇g ∇fᵀ."""
    half = outer(first, second)
    return half + half.swapaxes(1, 2)


def affine(values: Array, slopes: Array | None, order: int) -> WeightJet:
    """Return the jet of affine functions. ``slopes`` may be None at order 0."""
    if slopes is None or order == 0:
        return [values]
    if order == 1:
        return [values, slopes]

    count, dimension, width = slopes.shape
    return [values, slopes, np.zeros((count, dimension, dimension, width))]


def product(f: WeightJet, g: WeightJet) -> WeightJet:
    """Multiply by the product rule."""
    jet = [f[0] * g[0]]
    if len(f) > 1:
        jet.append(f[1] * g[0][:, None] + f[0][:, None] * g[1])
    if len(f) > 2:
        own_terms = f[2] * g[0][:, None, None] + f[0][:, None, None] * g[2]
        jet.append(own_terms + cross_terms(f[1], g[1]))
    return jet


def tensor_product(
    factors: dict[int, WeightJet], shape: Shape, order: int
) -> WeightJet:
    """Return all products of one function of each column, at (q, d) points.

    The factors are transposed, as (k, q) at every order, so that NumPy's inner loops
    run along the points.
    """
    count, dimension = shape
    width = prod(len(factor[0]) for factor in factors.values())

    def all_products(left: Array, right: Array) -> Array:
        return (left[:, None] * right).reshape(len(left) * len(right), count)

    jet = []
    for n in range(order + 1):
        derivative_axes = (dimension,) * n
        part = np.zeros((count, *derivative_axes, width))
        points_last = np.moveaxis(part, 0, -1)

        # A partial derivative differentiates each factor once for every time that its
        # column is among the n variables.
        for variables in itertools.product(factors, repeat=n):
            terms = [factors[column][variables.count(column)] for column in factors]
            points_last[variables] = reduce(all_products, terms) if terms else 1
        jet.append(part)
    return jet


def zero_derivatives(jet: WeightJet, rows: Array, column: int) -> None:
    """Zero the derivatives along a column in the rows where it is clamped."""
    if len(jet) > 1:
        gradient = jet[1]
        gradient[rows, column] = 0
    if len(jet) > 2:
        hessian = jet[2]
        hessian[rows, column] = 0
        hessian[rows, :, column] = 0


def normalize(f: WeightJet) -> WeightJet:
    """Divide the functions by their sum, by the quotient rule."""
    total = [part.sum(axis=-1, keepdims=True) for part in f]
    values = f[0] / total[0]
    if len(f) == 1:
        return [values]

    gradient = (f[1] - values[:, None] * total[1]) / total[0][:, None]
    if len(f) == 2:
        return [values, gradient]

    lower_terms = values[:, None, None] * total[2] + cross_terms(gradient, total[1])
    hessian = (f[2] - lower_terms) / total[0][:, None, None]
    return [values, gradient, hessian]


def radial_derivatives(
    offsets: Array, slope: Array, bend: Array, order: int
) -> WeightJet:
    """Return the derivatives of f(r), for r the length of (q, d, k) offsets.

    ``slope`` is f'/r and ``bend`` is (f'/r)'/r.
    """
    gradient = slope[:, None] * offsets
    if order < 2:
        return [gradient]

    # bend · x xᵀ + slope · I, formed in place since it is the largest array.
    hessian = outer(offsets, offsets)
    hessian *= bend[:, None, None]
    diagonal = np.arange(offsets.shape[1])
    hessian[:, diagonal, diagonal] += slope[:, None]
    return [gradient, hessian]


def pull_back(jet: WeightJet, matrix: Array) -> WeightJet:
    """Turn derivatives in u = x @ matrix into derivatives in x."""
    pulled = jet[:1]
    if len(jet) > 1:
        pulled.append(matrix @ jet[1])
    if len(jet) > 2:
        pulled.append(matrix @ (matrix @ jet[2]).swapaxes(1, 2))
    return pulled
