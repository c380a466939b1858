"""Finding and mending seams: neighbouring runs that an alignment sets far apart.

The *stretch* of an alignment is how much longer it makes the step between two
neighbours than need be. These rules assume that neighbouring runs are alike, so that a
long step between them is the alignment's doing.
"""

from typing import NamedTuple

import numpy as np

from sksym._errors import warn
from sksym._estimators.reduced import procrustes
from sksym._estimators.regression.training import Training
from sksym._typing import Array
from sksym.shape_functions._choice import Choice, joins
from sksym.shape_functions._sites.graph import neighbouring_pairs

# A smooth alignment stretches steps a little, and a seam by far more than this.
_SEAM_STRETCH = 1.5
# If realigning leaves more than this share of the excess, it has only moved the seam.
_MOST_STRETCH_LEFT = 0.25


class Mending(NamedTuple):
    """What comes of aligning factors through their neighbours."""

    blocks: Array | None  # None if there was no seam, or it only moved
    doubtful_pairs: Array  # (e, 2) neighbours between which a seam may remain


def neighbouring_runs(training: Training, choice: Choice) -> Array:
    """Return (e, 2) pairs of runs that are at neighbouring sites, or at one site."""
    sites = training.distinct.sites
    pairs = np.concatenate([neighbouring_pairs(sites), *joins(choice, sites)])

    first_at_site = training.rows[training.labels]
    at_one_site = np.column_stack([first_at_site, np.arange(len(first_at_site))])
    return np.concatenate([training.rows[pairs], at_one_site])


def mend(blocks: Array, pairs: Array, rank: int) -> Mending:
    """Realign the blocks through neighbours, if one of ``rank`` modes has a seam."""
    before = procrustes.stretch(blocks, pairs)[:rank]
    has_seam = before > _SEAM_STRETCH
    if not has_seam.any():
        return Mending(blocks=None, doubtful_pairs=pairs[:0])

    realigned = procrustes.align_to_neighbours(blocks, pairs)
    after = procrustes.stretch(realigned, pairs)[:rank]
    strongest = has_seam.argmax()
    mended = after[strongest] - 1 < _MOST_STRETCH_LEFT * (before[strongest] - 1)
    return Mending(
        blocks=realigned if mended else None,
        doubtful_pairs=pairs if after[0] > _SEAM_STRETCH else pairs[:0],
    )


def wide_seams(blocks: Array, norms: Array, pairs: Array) -> Array:
    """Return the pairs that are aligned over 60° apart, and twice as far as need be."""
    actual, least = procrustes.step_lengths(blocks, pairs)
    chord_of_60_degrees = norms[pairs].max(axis=1)
    return pairs[actual[:, 0] > np.maximum(2 * least[:, 0], chord_of_60_degrees)]


def warn_of_seams(seams: Array) -> None:
    if len(seams):
        first, second = seams[0]
        warn(
            f"Runs {first} and {second} are neighbours and alike, but no alignment of "
            "all the runs keeps them so. Bases between them may be far worse than "
            "loo_errors shows. Fit a narrower range of parameters at a time."
        )
