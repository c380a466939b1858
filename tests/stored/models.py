"""Small fitted models of every kind, to be stored once for each format.

    python -m tests.stored.models

writes the current format's folder. A folder that has been released never changes.
Its spheres name two functions in `tests.cases`, which must keep those names.
"""

import pickle
from pathlib import Path

import numpy as np

import sksym
from sksym import KarcherMean, ManifoldInterpolator, spaces
from sksym._parameters import FORMAT
from sksym.shape_functions import RBF, Grid, InverseDistance, LocalLinear, Mesh
from tests.cases import CASES, mass_matrix

FOLDER = Path(__file__).parent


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


def main():
    folder = FOLDER / f"format_{FORMAT}"
    folder.mkdir()
    for name, model, calls in models():
        expected = [(m, given, getattr(model, m)(*given)) for m, given in calls.items()]
        (folder / f"{name}.pickle").write_bytes(pickle.dumps((model, expected), 4))


if __name__ == "__main__":
    main()
