"""scikit-learn estimators that interpolate and average data on symmetric spaces.

Covariances, diffusion tensors, subspaces, rotations and poses lie on curved spaces,
where a sum entry by entry spoils them. sksym follows the space, so each result is of
the same kind as the data.

- To interpolate or smooth: `ManifoldInterpolator` and `KarcherMean`.
  `fill_missing` fills the gaps in a table of values with either.
- To average: `karcher_mean`, the Fréchet mean, and `geometric_median`.
- To reduce a model by proper orthogonal decomposition (POD): `PODInterpolator` and
  `align_bases`.
- To make points from raw data: `SampleCovariance`, `RegionCovariance`,
  `PrincipalSubspace` and `ClipEigenvalues`. `Recenter` removes the shift between
  recordings.
- To make features for any model: `LogEuclideanTransformer`,
  `GrassmannTangentTransformer` and `TangentTransformer`.
- To classify, cluster and compare: `NearestMeanClassifier`, `ManifoldKMeans`,
  `pairwise_distances` and `projection_kernel`. `geodesic_r2_score` scores predictions.

`sksym.spaces` has the kinds of data, and `sksym.shape_functions` the ways to
interpolate. `sksym.image` works on whole images. `sksym.plotting` draws, and must be
imported by name.

A *point*, or *value*, is one covariance, rotation, basis or the like. A *site* is a
place, time or parameter at which a value is known, and a *query* is one at which a
value is wanted. In shapes, ``*point_shape`` stands for the shape of one point: (n, n)
for a covariance, (n, p) for a basis of p vectors, (4,) for a quaternion.

References
----------
.. [1] E. S. Gawlik and M. Leok, "Interpolation on Symmetric Spaces via the Generalized
   Polar Decomposition", Foundations of Computational Mathematics 18, 757–788, 2018.
   <https://doi.org/10.1007/s10208-017-9353-0>

Examples
--------
Halfway between two covariances of determinant 9 lies another. Their plain average has
determinant 25.

>>> import numpy as np
>>> from sksym import karcher_mean
>>> karcher_mean([np.diag([1, 9]), np.diag([9, 1])]).round(6).tolist()
[[3.0, 0.0], [0.0, 3.0]]
"""

from sksym import image, shape_functions, spaces
from sksym._estimators.features.covariance import SampleCovariance
from sksym._estimators.features.recenter import Recenter
from sksym._estimators.features.regions import RegionCovariance
from sksym._estimators.features.repair import ClipEigenvalues
from sksym._estimators.features.subspace import PrincipalSubspace
from sksym._estimators.features.tangent import (
    GrassmannTangentTransformer,
    LogEuclideanTransformer,
    TangentTransformer,
)
from sksym._estimators.means.classifier import NearestMeanClassifier
from sksym._estimators.means.clustering import ManifoldKMeans
from sksym._estimators.means.mean import karcher_mean
from sksym._estimators.means.median import geometric_median
from sksym._estimators.means.pairwise import pairwise_distances, projection_kernel
from sksym._estimators.means.scoring import geodesic_r2_score
from sksym._estimators.missing.fill import fill_missing
from sksym._estimators.reduced.alignment import align_bases
from sksym._estimators.reduced.pod import PODInterpolator
from sksym._estimators.regression.interpolator import ManifoldInterpolator
from sksym._estimators.regression.karcher import KarcherMean
from sksym._public import _restore  # noqa: F401, since pickles call it here
from sksym._public import publish as _publish

__version__ = "0.3.1"

__all__ = [
    "ClipEigenvalues",
    "GrassmannTangentTransformer",
    "KarcherMean",
    "LogEuclideanTransformer",
    "ManifoldInterpolator",
    "ManifoldKMeans",
    "NearestMeanClassifier",
    "PODInterpolator",
    "PrincipalSubspace",
    "Recenter",
    "RegionCovariance",
    "SampleCovariance",
    "TangentTransformer",
    "align_bases",
    "fill_missing",
    "geodesic_r2_score",
    "geometric_median",
    "image",
    "karcher_mean",
    "pairwise_distances",
    "projection_kernel",
    "shape_functions",
    "spaces",
]

_publish(__name__)
