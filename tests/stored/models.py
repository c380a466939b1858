"""Small fitted models of every kind, to be stored once for each format.

    python -m tests.stored.models

writes the files that the current format's folder lacks, and never replaces one. To
write a file again, delete it first. A folder that has been released never changes.
Its spheres name two functions in `tests.cases`, which must keep those names.
"""

import pickle
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import sksym
from sksym import KarcherMean, ManifoldInterpolator, spaces
from sksym._parameters import FORMAT
from sksym.shape_functions import (
    RBF,
    Grid,
    InverseDistance,
    Kriging,
    LocalLinear,
    Mesh,
    Spline,
)
from tests.cases import CASES, mass_matrix
from tests.stored import measured_models, reduced_models, space_models, vision_models

FOLDER = Path(__file__).parent
LAST_RELEASED_FORMAT = 4  # a release sets this to its FORMAT


def models():
    """Yield a name, a fitted model, and the methods to call with their arguments."""
    rng = np.random.default_rng(0)
    grid, queries = Grid().nodes([0, 0.5, 1], [0, 0.5, 1]), rng.uniform(size=(3, 2))
    scattered = rng.uniform(size=(9, 2))
    weighted = spaces.Grassmann(inner_product=mass_matrix(30).toarray())
    calls = {"predict": [queries], "predict_gradient": [queries], "loo_errors": []}
    for label, name, sites, space, shape_functions in [
        ("spd", "spd", grid, "auto", "auto"),
        ("lorentzian", "lorentzian", grid, "auto", "linear"),
        ("split", "split", scattered, "auto", RBF(neighbors=6)),
        ("subspaces", "grassmann-tall", scattered, "auto", "rbf"),
        ("mass", "grassmann-mass-tall", grid, weighted, Grid(2)),
        ("rotations", "so3-pade", grid, None, Mesh([[0, 2, 8], [0, 6, 8]], 2)),
        ("rigid", "rigid", scattered[[0, 1, 2, 3, 4, 4, 5]], None, LocalLinear(0.5)),
        ("sphere", "sphere", scattered, None, InverseDistance()),
        ("flat", "euclidean", scattered, "auto", "auto"),
    ]:
        values = CASES[name].field(rng, 2)(sites)
        for regressor in (ManifoldInterpolator, KarcherMean):
            model = regressor(
                space or CASES[name].space, shape_functions=shape_functions
            )
            yield f"{regressor.__name__}-{label}", model.fit(sites, values), calls

    points, bases = (
        CASES["spd"].points(rng, 6),
        CASES["grassmann-mass-tall"].points(rng, 4),
    )
    sets = rng.normal(size=(2, 3, 8))
    yield "mean", KarcherMean().fit(points), {"__getattribute__": ["mean_"]}
    for model, data in [
        (sksym.LogEuclideanTransformer("karcher"), points),
        (sksym.GrassmannTangentTransformer(), bases),
        (sksym.TangentTransformer(weighted), bases),
        (sksym.SampleCovariance(0.1), sets),
        (sksym.PrincipalSubspace(2), sets),
        (sksym.ClipEigenvalues(), points - np.eye(3)),
    ]:
        yield type(model).__name__, model.fit(data), {"transform": [data]}
    classifier = sksym.NearestMeanClassifier().fit(points, list("ababab"))
    yield "NearestMeanClassifier", classifier, {"predict_proba": [points]}
    clusters = sksym.ManifoldKMeans(2, random_state=0).fit(points)
    yield "ManifoldKMeans", clusters, {"predict": [points], "score": [points]}
    yield from smooth_models()
    yield from space_models.models()
    yield from vision_models.models()
    yield from measured_models.models()
    yield from reduced_models.models()


def smooth_models():
    """Splines, kriging and reduced models."""
    rng = np.random.default_rng(1)
    grid, scattered = Grid().nodes(*[np.arange(5) / 5] * 2), rng.uniform(size=(14, 2))
    queries, keys = rng.uniform(0, 0.8, (3, 2)), np.arange(7.0)
    turns = Rotation.from_euler("ZX", np.c_[2.2 * keys, np.sin(keys)]).as_matrix()
    field = CASES["spd"].field(rng, 2)
    for label, shape_functions, sites, values, asked in [
        ("spline", Spline(period=[1, None]), grid, field(grid), queries),
        ("distant-keys", "spline", keys, turns, queries[:, 0] + 2),
        ("kriging", Kriging(noise="auto"), scattered, field(4 * scattered), queries),
        ("surrounding", RBF(neighbors="auto"), scattered, field(scattered), queries),
    ]:
        for regressor in (ManifoldInterpolator, KarcherMean)[label == "distant-keys" :]:
            model = regressor(shape_functions=shape_functions).fit(sites, values)
            calls = {"predict": [asked], "predict_gradient": [asked]}
            yield f"{regressor.__name__}-{label}", model, calls

    x, times = np.linspace(0, 1, 30)[:, None], np.linspace(0, 1, 8)
    runs = [
        np.exp(-30 * (1 + b) * (x - 0.6 * a * times - 0.2) ** 2) for a, b in scattered
    ]
    pod = sksym.PODInterpolator(2, inner_product=mass_matrix(30).toarray())
    calls = {"predict": [queries], "predict_singular_values": [queries]}
    yield "PODInterpolator", pod.fit(scattered, runs), calls


def main():
    if FORMAT <= LAST_RELEASED_FORMAT:
        raise SystemExit(
            f"Format {FORMAT} has been released, so its folder must not change. Raise "
            "FORMAT in sksym/_parameters.py, and run this again."
        )

    folder = FOLDER / f"format_{FORMAT}"
    folder.mkdir(exist_ok=True)
    for name, model, calls in models():
        file = folder / f"{name}.pickle"
        if file.exists():
            continue
        expected = [
            (method, arguments, getattr(model, method)(*arguments))
            for method, arguments in calls.items()
        ]
        file.write_bytes(pickle.dumps((model, expected), protocol=4))
        print(f"Wrote {file}")


if __name__ == "__main__":
    main()
