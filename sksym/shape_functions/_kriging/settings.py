"""What defines a kriging model, beside its sites and their weights."""

from dataclasses import dataclass
from typing import NamedTuple

from sksym._typing import Array

# One system on this many sites takes 200 MB and some seconds, and `fit` solves five.
MOST_SITES = 5_000


class Settings(NamedTuple):
    """The arguments of `Kriging`, with nothing left to learn."""

    kernel: str
    lengths: Array  # (d,), as fractions of the ranges
    logarithmic: Array  # (d,) bool
    noise: float


class Unknowns(NamedTuple):
    """Which of the settings are to be learnt."""

    kernel: bool
    lengths: bool
    logarithmic: bool
    noise: bool


@dataclass
class Calibration:
    """How far to trust a process. Variances are in the values' units squared.

    An amplitude is what multiplies the kernel, and so the kriging variances. These
    fields are stored with a model.
    """

    amplitude: float  # of the learnt process
    spread: float  # the variance of the values about their mean
    scatter: float = 0.0  # of a new value, beyond the learnt noise
    cautious_amplitude: float = 0.0  # see `error_bars`; zero if there is no doubt
    plain_amplitude: float = 0.0  # see `continuation`
    lengths_in_doubt: bool = False  # if they were learnt from few sites
