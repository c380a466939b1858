"""Principal subspaces of sets of vectors: their proper orthogonal decompositions."""

from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sksym._arrays import rounding_of
from sksym._errors import SampleError, format_rows, warn
from sksym._estimators.features.descriptors import Descriptor, Sets, map_chunks
from sksym._linalg.basic import adjoint
from sksym._linalg.factored_basis import (
    RMS_ROUNDING,
    SVD_ROUNDING,
    gram_roots,
    leading_svd,
    unit_phases,
)
from sksym._linalg.inner_product import InnerProduct, read_inner_product
from sksym._options import check_integer, check_number
from sksym._typing import Array, Matrix
from sksym.shape_functions._sites.span import tie_breaker


@dataclass(frozen=True)
class _FittedSubspace:
    inner_product: Matrix | None  # a copy of the argument


class _Decomposition(NamedTuple):
    """The leading part of each set's SVD."""

    bases: Array  # (q, n, rank)
    singular_values: Array  # (q, rank + 1): the last is the first that is dropped


class PrincipalSubspace(Descriptor):
    """Turn each set of images or snapshots into a basis of its main directions.

    The basis is the set's proper orthogonal decomposition (POD): its leading left
    singular vectors, which is PCA without the centring. Each set so becomes one
    subspace, to classify, average or interpolate. Complex sets give complex bases,
    which do not depend on the phases of the vectors.

    Parameters
    ----------
    rank : int, default=1
        The number p of vectors in each basis.
    rowvar : bool, default=True
        Each column of a set is a vector, as in a snapshot matrix. False is for sets
        that have one vector in each row, such as flattened images.
    inner_product : array-like or sparse matrix of shape (n, n), default=None
        A mass matrix, or its diagonal, of shape (n,). Bases are optimal and orthonormal
        in it. Give the same one to `Grassmann` in later steps.
    min_gap : float, default=1e-3
        Warn if the first singular value that is dropped is within this fraction of the
        last that is kept. Such a subspace is decided by noise, and jumps where modes
        cross.

    Attributes
    ----------
    n_features_in_ : int
        The length n of the vectors.

    See Also
    --------
    NearestMeanClassifier : Classifies the subspaces, best with ``metric="chordal"``.
    GrassmannTangentTransformer : Turns them into feature vectors.
    PODInterpolator : Predicts the basis at new parameters, from the snapshots
        themselves.
    SampleCovariance : Describes each set by a covariance, which suits short vectors.

    Examples
    --------
    Three snapshots that all point along (3, 4).

    >>> from sksym import PrincipalSubspace
    >>> snapshots = [[3, 6, 9], [4, 8, 12]]
    >>> abs(PrincipalSubspace(1).fit_transform([snapshots])).round(6).tolist()
    [[[0.6], [0.8]]]
    """

    _State = _FittedSubspace
    _complex_ok = True

    def __init__(
        self,
        rank: int = 1,
        *,
        rowvar: bool = True,
        inner_product: Matrix | None = None,
        min_gap: float = 1e-3,
    ) -> None:
        self.rank = rank
        self.rowvar = rowvar
        self.inner_product = inner_product
        self.min_gap = min_gap

    def _check(self, n: int) -> None:
        check_number("min_gap", self.min_gap, zero=True)
        if check_integer("rank", self.rank, 1) > n:
            raise ValueError(
                f"rank={self.rank} exceeds the length {n} of the vectors. Lower it, or "
                "check rowvar."
            )

    def _learn(self, stacks: list[Array]) -> _FittedSubspace:
        read_inner_product(self.inner_product, self.n_features_in_)
        return _FittedSubspace(deepcopy(self.inner_product))

    def transform(self, X: Sets) -> Array:
        """Return the basis of each set of vectors.

        Parameters
        ----------
        X : array-like of shape (n_samples, n, n_vectors), or list of arrays
            The sets, with the last two axes swapped if ``rowvar=False``. Those in a
            list may differ in their number of vectors, which is at least ``rank``.

        Returns
        -------
        bases : ndarray of shape (n_samples, n, rank)
            Orthonormal bases, with the vector of the largest singular value first.
        """
        stacks = self._later_sets(X)
        mass = read_inner_product(self._state.inner_product, self.n_features_in_)
        parts = map_chunks(lambda sets: self._decompose(sets, mass), stacks)
        bases = np.concatenate([part.bases for part in parts])
        singular_values = np.concatenate([part.singular_values for part in parts])

        first_set = np.asarray(X[0] if isinstance(X, list | tuple) else X)
        self._warn_without_gap(singular_values, rounding_of(first_set))
        return bases

    def _warn_without_gap(self, singular_values: Array, input_rounding: float) -> None:
        largest = singular_values[:, 0]
        last_kept = singular_values[:, -2]
        first_dropped = singular_values[:, -1]

        rounding = max(RMS_ROUNDING * input_rounding, SVD_ROUNDING)
        least_gap = self.min_gap * last_kept + rounding * largest
        gapless = last_kept - first_dropped <= least_gap
        if gapless.any():
            warn(
                f"There is no spectral gap at rank {self.rank} in sample "
                f"{format_rows(np.flatnonzero(gapless))}, so the subspace is not well "
                "defined there. Choose another rank."
            )

    def _decompose(self, sets: Array, mass: InnerProduct) -> _Decomposition:
        rank = self.rank
        set_count, n, vector_count = sets.shape
        if vector_count < rank:
            reason = f"has {vector_count} vectors, fewer than rank={rank}. Lower it."
            raise SampleError(0, reason)

        # The quick SVD declines some sets, which then get the full one together.
        bases = np.empty((set_count, n, rank), sets.dtype)
        values = np.empty((set_count, rank + 1))
        declined = []
        for row, vectors in enumerate(sets):
            if found := leading_svd(vectors, rank, mass.apply_mass):
                bases[row], leading_values = found
                values[row] = leading_values[: rank + 1]
            else:
                declined.append(row)
        if declined:
            bases[declined], values[declined] = _full_svd(sets[declined], rank, mass)

        # A singular vector has any phase. This fixes one that the data's do not affect.
        if np.iscomplexobj(bases):
            phases = unit_phases(tie_breaker(n) @ bases)
            bases *= phases.conj()[:, None]
        return _Decomposition(bases=bases, singular_values=values)


def _full_svd(sets: Array, rank: int, mass: InnerProduct) -> _Decomposition:
    left, values, _ = np.linalg.svd(sets, full_matrices=False)

    # In axes that are orthonormal in the mass matrix, a second, small SVD is enough.
    if mass.matrix is not None:
        axes, roots = gram_roots(mass.gram(left, left))
        coordinates = adjoint(axes * roots) * values[:, None]
        rotation, values, _ = np.linalg.svd(coordinates)
        left = left @ (axes / roots @ rotation[..., :rank])

    padded = np.pad(values, ((0, 0), (0, 1)))  # a zero, in case none is dropped
    return _Decomposition(bases=left[..., :rank], singular_values=padded[:, : rank + 1])
