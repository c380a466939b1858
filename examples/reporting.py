"""How the examples print tables and save figures."""

import io
import sys
from collections.abc import Mapping, Sequence
from math import log2
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

COLUMN_WIDTH = 18

# A pipe on Windows has a code page with no Greek letters or subscripts.
if isinstance(sys.stdout, io.TextIOWrapper):
    sys.stdout.reconfigure(errors="backslashreplace")


def rms(errors: ArrayLike) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(np.square(errors))))


def print_table(
    title: str,
    columns: Sequence[str],
    rows: Mapping[str, Sequence[float]],
    form: str = ".3g",
) -> None:
    """Print a line for each row, with its numbers in the format ``form``."""
    name_width = max(map(len, rows)) + 2
    header = "".join(f"{column:>{COLUMN_WIDTH}}" for column in columns)
    print(f"\n{title}")
    print(f"  {'':{name_width}}{header}")

    for name, numbers in rows.items():
        cells = "".join(f"{number:{COLUMN_WIDTH}{form}}" for number in numbers)
        print(f"  {name:{name_width}}{cells}")


def plot_orders(ax: Axes, cells: Sequence[int], errors: Mapping[str, Any]) -> None:
    """Draw errors as the cells double, each labelled with its last order."""
    for name, values in errors.items():
        order = log2(values[-2] / values[-1])
        ax.loglog(cells, values, "o-", label=f"{name}: order {order:.2f}")
    ax.set_xticks(cells, map(str, cells))
    ax.set_xticks([], minor=True)
    ax.set_xlabel("cells along each edge")


def save(figure: Figure, name: str) -> None:
    path = Path("figures") / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
    print(f"\nSaved {path}")
