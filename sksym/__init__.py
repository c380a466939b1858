"""scikit-learn estimators that interpolate and average data on symmetric spaces."""

from sksym import shape_functions, spaces
from sksym._estimators.averaging import geometric_median, karcher_mean
from sksym._estimators.classifier import NearestMeanClassifier
from sksym._estimators.clustering import ManifoldKMeans
from sksym._estimators.descriptors import PrincipalSubspace, SampleCovariance
from sksym._estimators.interpolator import ManifoldInterpolator
from sksym._estimators.karcher import KarcherMean
from sksym._estimators.repair import ClipEigenvalues
from sksym._estimators.tangent import (
    GrassmannTangentTransformer,
    LogEuclideanTransformer,
    TangentTransformer,
)

__version__ = "0.1.0"

__all__ = [
    "ClipEigenvalues",
    "GrassmannTangentTransformer",
    "KarcherMean",
    "LogEuclideanTransformer",
    "ManifoldInterpolator",
    "ManifoldKMeans",
    "NearestMeanClassifier",
    "PrincipalSubspace",
    "SampleCovariance",
    "TangentTransformer",
    "geometric_median",
    "karcher_mean",
    "shape_functions",
    "spaces",
]

# Stored models name their classes by this path, so the private files are free to move.
for _name in __all__:
    if callable(globals()[_name]):
        globals()[_name].__module__ = __name__
