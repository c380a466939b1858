"""The paper's four algorithms, line by line, in SciPy."""

import numpy as np
from scipy.linalg import expm, inv, logm, orth, svd


def _step(values, phi, bar):
    return sum(
        w * logm(inv(bar) @ value) for w, value in zip(phi, values, strict=True)
    ).real


def algorithm_1(values, phi, bar):
    return bar @ expm(_step(values, phi, bar))


def algorithm_2(values, phi, bar, epsilon=1e-12):
    for _ in range(100):
        if np.linalg.norm(_step(values, phi, bar)) <= epsilon:
            return bar
        bar = algorithm_1(values, phi, bar)
    raise RuntimeError("The plain iteration did not converge.")


def algorithm_3(bases, phi, bar):
    z = np.zeros(bar.shape)
    for w, basis in zip(phi, bases, strict=True):
        a = orth(basis)
        normal = np.eye(len(bar)) - bar @ bar.T
        u, sigma, vt = svd(normal @ a @ inv(bar.T @ a), full_matrices=False)
        z += w * u @ np.diag(np.arctan(sigma)) @ vt
    u, theta, vt = svd(z, full_matrices=False)
    return bar @ vt.T @ np.diag(np.cos(theta)) + u @ np.diag(np.sin(theta))


def algorithm_4(bases, phi, bar):
    for _ in range(100):
        previous, bar = bar, orth(algorithm_3(bases, phi, bar))
        if np.abs(bar @ bar.T - previous @ previous.T).max() < 1e-13:
            return bar
    raise RuntimeError("The plain iteration did not converge.")
