"""Matrix functions in 60-digit arithmetic."""

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 60


def matrix(a):
    return mp.matrix(np.asarray(a, float).tolist())


def array(a):
    return np.array(a.apply(mp.re).tolist(), float)


def expm(a):
    return array(mp.expm(matrix(a)))


def logm(a):
    """Through the eigenvalues of a matrix that is moved by 1e-45, to split them."""
    n = len(a)
    nudge = matrix(np.random.default_rng(0).normal(size=(n, n)) * np.abs(a).max())
    with mp.workdps(200):
        values, vectors = mp.eig(matrix(a) + nudge * mp.mpf(10) ** -45)
        return array(vectors * mp.diag([mp.log(v) for v in values]) * vectors**-1)


def symmetric(function, a):
    """Apply a function to the eigenvalues of a symmetric mpmath matrix."""
    values, vectors = mp.eigsy((a + a.T) / 2)
    return vectors * mp.diag([function(v) for v in values]) * vectors.T


def log_euclidean(points, weights):
    logs = (
        symmetric(mp.log, matrix(a)) * w for a, w in zip(points, weights, strict=True)
    )
    return array(symmetric(mp.exp, sum(logs, mp.zeros(len(points[0])))))


def karcher_residual(mean, points, weights):
    """Return ‖Σ w log(M^-½ X M^-½)‖."""
    root = symmetric(lambda v: 1 / mp.sqrt(v), matrix(mean))
    pairs = zip(points, weights, strict=True)
    logs = (symmetric(mp.log, root * matrix(a) * root) * w for a, w in pairs)
    return float(np.linalg.norm(array(sum(logs, mp.zeros(len(mean))))))
