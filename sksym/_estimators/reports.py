"""The warnings that a call gives, each once, for everything that its workers found."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sksym._errors import as_user_rows, format_rows, warn
from sksym._typing import Array
from sksym.spaces._geometry import Geometry

# The remedy for a plain mean whose iteration the user controls.
MORE_STEPS = "Raise max_iter or tol."
# The remedy where the user has no say in the iteration.
NEARER_VALUES = "Leave out the farthest values, and any negative weights."
# The remedy for values at the cut locus of a reference.
_NEARER_REFERENCE = (
    "Choose a nearer reference, or change the rank of subspaces whose modes cross."
)


def warn_unconverged(
    residuals: Array, subject: str = "query", remedy: str = NEARER_VALUES
) -> None:
    """Warn of the means whose ``residuals`` are not zero."""
    rows = residuals.nonzero()[0]
    if not len(rows):
        return
    where = ""
    if len(residuals) > 1:
        where = f" ({subject} {format_rows(as_user_rows(rows))})"
    warn(
        f"{len(rows)} of {len(residuals)} means did not converge{where}; the largest "
        f"residual is {residuals.max():.2g}. With negative weights or widely spread "
        f"values there may be no mean. {remedy}",
        ConvergenceWarning,
    )


def warn_not_unique(geometry: Geometry, points: str) -> None:
    """Warn that a mean may be one of several. ``points`` names what was averaged."""
    warn(
        f"{points} reach {geometry.cut_locus or 'half a turn'} from their mean, where "
        "geodesics are not unique. The mean is on the space, but may not be the only "
        "one. Average nearer points."
    )


def warn_past_cut(
    geometry: Geometry, marks: Array, subject: str, remedy: str = _NEARER_REFERENCE
) -> None:
    """Warn of the marked rows, whose geodesics from the reference are not unique."""
    if not np.count_nonzero(marks):
        return
    where = ""
    if len(marks) > 1:
        where = f" at {subject} {format_rows(as_user_rows(np.flatnonzero(marks)))}"
    cut_locus = geometry.cut_locus or "half a turn"
    warn(
        f"The way from the reference reaches or passes {cut_locus}{where}, where "
        "geodesics are not unique. Results are on the space, but may jump there. "
        f"{remedy}"
    )
