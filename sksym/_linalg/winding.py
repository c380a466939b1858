"""How far the exponentials of general matrices turn."""

import numpy as np

from sksym._linalg.basic import frobenius, guarded, skew_part
from sksym._typing import Array


def squared_angles(logs: Array) -> Array:
    """Return the sum over the planes in which exp turns of the squared angles."""
    return 0.5 * np.square(guarded(np.linalg.eigvals, logs).imag).sum(axis=-1)


def turns_by(logs: Array, angle: float) -> Array:
    """Mark the matrices in a stack with an eigenvalue this far off the real axis."""
    # A row of zeros parts its column, such as a translation, from the eigenvalues.
    idle = np.abs(logs).sum(axis=-1) <= 1e-12
    skew = skew_part(np.where(idle[:, None], 0.0, logs) if idle.any() else logs)
    marks = frobenius(skew, skew) >= 2 * angle**2  # Bendixson's bound
    if marks.any():
        marks[marks] = guarded(np.linalg.eigvals, logs[marks]).imag.max(axis=1) >= angle
    return marks
