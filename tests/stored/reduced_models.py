"""A fitted `PODInterpolator` for each of its methods, and for a share of the energy."""

import numpy as np

import sksym
from sksym.shape_functions import Kriging
from tests.estimators.reduced.problems import PROBLEMS, data


def models():
    """Yield a name, a fitted model, and the methods to call with their arguments."""
    for method in PROBLEMS:
        sites, runs, queries, _, rank = data(method)
        # A smoother kernel would magnify the differences in processors' rounding.
        model = sksym.PODInterpolator(rank, shape_functions=Kriging("cubic"))
        assert model.fit(sites, runs).method_ == method
        calls = {"predict_singular_values": [queries[:3]], "loo_errors": []}
        if method != "local":  # whose last mode is weak enough to show that rounding
            calls["predict"] = [queries[:3]]
        yield f"PODInterpolator-{method}", model, calls

    x = np.linspace(0, 1, 30)[:, None]
    times = np.linspace(0, 1, 12)
    speeds = np.linspace(0.05, 0.5, 6)
    runs = [np.exp(-30 * (x - 0.2 - speed * times) ** 2) for speed in speeds]
    model = sksym.PODInterpolator(0.99, shape_functions=Kriging("cubic"))
    model.fit(speeds, runs)
    queries = [np.array([0.1, 0.3])]
    calls = {"predict": queries, "predict_singular_values": queries}
    yield "PODInterpolator-share", model, calls
