"""Weights that evaluate a weighted least-squares plane: moving least squares."""

import numpy as np

from sksym._typing import Array
from sksym.shape_functions._jets import WeightJet, cross_terms, normalize
from sksym.shape_functions._sites.extent import TINY

# No slope is fitted along a direction with less than this share of the variance.
_THIN_SHARE = 1e-6


def whitening(covariance: Array, thin: float) -> Array:
    """Return W with Wᵀ C W = I, but with zero columns for the thin directions."""
    variances, directions = np.linalg.eigh(covariance)
    wide = variances > thin * variances[:, -1:] + TINY
    scales = np.where(wide, 1 / np.sqrt(np.where(wide, variances, 1.0)), 0.0)
    return directions * scales[:, None]


def plane_weights(offsets: Array, kernel: WeightJet) -> WeightJet:
    """Fit a plane to sites weighted by ``kernel``, and evaluate it at the query.

    ``offsets`` is (q, r, k), from the sites to the query. With p = (1, x), the
    weights are Kⱼ pⱼᵀ M⁻¹ p(query), where M = Σ Kⱼ pⱼ pⱼᵀ. Here p is written in
    coordinates that make M the identity at the query.
    """
    kernel = normalize(kernel)
    mass = kernel[0][:, None]
    sites, query, whiten = _standardize(offsets, mass)

    plane = 1 + query @ sites  # pⱼᵀ M⁻¹ p(query)
    jet = [(mass * plane)[:, 0]]

    # A derivative has a part from the kernel and a part from the plane, which tilts so
    # that the weights still reproduce constant and linear fields.
    if len(kernel) > 1:
        shift = kernel[1] * plane
        tilt = (whiten - shift @ sites.swapaxes(1, 2)) @ sites
        tilt -= shift.sum(axis=2, keepdims=True)
        jet.append(shift + mass * tilt)

    if len(kernel) > 2:
        count, rank, width = offsets.shape
        terms = kernel[2] * plane[:, None] + cross_terms(kernel[1], tilt)
        terms = terms.reshape(count, rank**2, width)
        moments = terms @ sites.swapaxes(1, 2)
        hessian = terms - mass * (terms.sum(axis=2, keepdims=True) + moments @ sites)
        jet.append(hessian.reshape(count, rank, rank, width))
    return jet


def _standardize(offsets: Array, mass: Array) -> tuple[Array, Array, Array]:
    """Change to coordinates in which the weighted sites have mean 0 and covariance I.

    Returns the (q, r, k) sites and the (q, 1, r) query in them, and the `whitening`.
    """
    # Measured from the heaviest site, the spread survives however much it dominates.
    heaviest = mass.argmax(axis=2)[..., None]
    query = np.take_along_axis(offsets, heaviest, axis=2)
    sites = query - offsets

    mean = (mass * sites).sum(axis=2, keepdims=True)
    sites = sites - mean
    query = query - mean

    whiten = whitening((mass * sites) @ sites.swapaxes(1, 2), _THIN_SHARE)
    return whiten.swapaxes(1, 2) @ sites, query.swapaxes(1, 2) @ whiten, whiten


def plane_through(offsets: Array, used: Array) -> Array:
    """Return weights that predict a site from a plane through its neighbours.

    Only the neighbours that ``used`` marks count, by inverse squared distance.
    """
    offsets = offsets * used[:, None]

    # Each neighbourhood gets its own units, so that stretched cells are not thin.
    reach = np.abs(offsets).max(axis=2, keepdims=True)
    offsets /= np.where(reach > 0, reach, 1.0)

    squares = np.maximum(np.square(offsets).sum(axis=1), TINY)
    (weights,) = plane_weights(offsets, [used / squares])
    return weights
