"""How the examples print tables and save figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure


def print_table(
    title: str,
    columns: Sequence[str],
    rows: Mapping[str, Sequence[float]],
    form: str = ".3g",
) -> None:
    width = max(map(len, rows)) + 2
    print(f"\n{title}\n{'':{width + 2}}" + "".join(f"{name:>18}" for name in columns))
    for name, numbers in rows.items():
        print(f"  {name:{width}}" + "".join(f"{x:18{form}}" for x in numbers))


def save(figure: Figure, name: str) -> None:
    path = Path("figures") / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
    print(f"\nSaved {path}")
