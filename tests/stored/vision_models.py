"""Stored models of re-centring, the classifier's metrics and the descriptors."""

import numpy as np

import sksym
from tests.cases import CASES


def models():
    """Yield a name, a fitted model, and the methods to call with their arguments."""
    rng = np.random.default_rng(0)
    points, bases = (CASES[name].points(rng, 6) for name in ("spd", "grassmann"))
    sets, labels = rng.normal(size=(2, 3, 8)), list("ababab")

    streamed = sksym.Recenter(prior=3).fit(points[:4], groups=labels[:4])
    streamed.partial_fit(points[4:], groups=["a", "c"])
    yield "Recenter", streamed, {"transform": [points, list("abccdd")]}
    turns = CASES["so3"].points(rng, 4)
    yield "Recenter-rotations", sksym.Recenter().fit(turns), {"transform": [turns[:1]]}
    for rule in ("oas", "ledoit_wolf"):
        model = sksym.SampleCovariance(rule).fit(sets)
        yield f"SampleCovariance-{rule}", model, {"transform": [sets]}
    for metric, rank, data in [("log_euclidean", None, points), ("chordal", 3, bases)]:
        model = sksym.NearestMeanClassifier(metric=metric, rank=rank).fit(data, labels)
        yield f"NearestMeanClassifier-{metric}", model, {"transform": [data]}

    model = sksym.SampleCovariance("oas", target="variances").fit(sets)
    yield "SampleCovariance-variances", model, {"transform": [sets[:1]]}
    images = rng.integers(256, size=(2, 6, 7, 3)) / 255
    for name, model in [
        ("whole", sksym.RegionCovariance()),
        ("windows", sksym.RegionCovariance((4, 5), step=1, features=None)),
    ]:
        yield f"RegionCovariance-{name}", model.fit(images), {"transform": [images[:1]]}
