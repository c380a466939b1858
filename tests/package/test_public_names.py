"""What was released keeps its names, arguments and defaults.

`released.txt` has a line for each. Lines are added at a release, and never removed.
"""

import inspect
import pkgutil
from pathlib import Path

import pytest

LINES = (Path(__file__).parent / "released.txt").read_text("utf-8").splitlines()


@pytest.mark.parametrize("line", LINES)
def test_a_released_call_still_binds_alike(line):
    name, bracket, arguments = line.partition("(")
    if name.startswith("sksym.plotting"):
        pytest.importorskip("matplotlib")
    item = pkgutil.resolve_name(name)
    if not bracket:
        assert item is not None
        return
    released = inspect.signature(eval(f"lambda {arguments[:-1]}: None")).parameters
    today = [p for p in inspect.signature(item).parameters.values() if p.name != "self"]
    kept = [p.replace(annotation=p.empty) for p in today if p.name in released]
    assert kept == list(released.values())
    positional = [p.name for p in kept if p.kind == p.POSITIONAL_OR_KEYWORD]
    assert [p.name for p in today[: len(positional)]] == positional
    assert all(p.default is not p.empty for p in today if p.name not in released)
