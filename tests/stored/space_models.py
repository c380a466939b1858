"""Fitted models on unit vectors, poses and complex matrices, and on dates."""

import numpy as np

import sksym
from sksym import KarcherMean, ManifoldInterpolator
from tests.cases import CASES


def models():
    """Yield a name, a fitted model, and the methods to call with their arguments."""
    rng = np.random.default_rng(0)
    seconds, asked = np.array([0, 1, 3, 4, 6]), np.array([1, 2, 5])
    start = np.datetime64("2024-05-06T07:08:09.123456789")
    for name, label, times in [
        ("directions", "numbers", np.asarray),
        ("quaternion", "dates", lambda s: start + s.astype("m8[s]")),
        ("screw", "integers", lambda s: 2**60 + s),
        ("split-plane", "durations", lambda s: s.astype("m8[s]")),
        ("hermitian", "numbers", np.asarray),
    ]:
        case, queries = CASES[name], times(asked)
        values = case.field(rng, 1)(seconds[:, None] / 6)
        calls = {"predict": [queries], "predict_gradient": [queries], "loo_errors": []}
        for regressor in (ManifoldInterpolator, KarcherMean):
            model = regressor(case.space).fit(times(seconds), values)
            yield f"{regressor.__name__}-{name}-{label}", model, calls
        transformer = sksym.TangentTransformer(case.space).fit(values)
        yield f"TangentTransformer-{name}", transformer, {"transform": [values]}
