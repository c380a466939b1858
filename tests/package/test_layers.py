"""Imports point one way."""

import ast
import re
from collections import defaultdict
from graphlib import TopologicalSorter

import pytest

from sksym._linalg.compiled import KERNELS
from tests.process import ROOT

# Each may import those on the lines below it, and the plain modules at the top level.
LAYERS = [
    {"plotting", "image"},
    {"_estimators"},
    {"_schemes", "_parallel"},
    {"spaces", "shape_functions"},
    {"_linalg"},
    {"_kernels"},
]
LIBRARY_MEMBERS = {"_replace", "_make", "_asdict", "_getframe", "_exit"}
PRIVILEGED = {
    "sklearn": {"_estimators", "_parallel"},
    "joblib": {"_parallel", "_kernels"},
    "numba": {"_kernels"},
    "llvmlite": {"_kernels"},
    "matplotlib": {"plotting", "image"},
}


def imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def depth(name):
    return next((k for k, layer in enumerate(LAYERS) if name in layer), len(LAYERS))


@pytest.mark.parametrize(
    "part",
    sorted(
        p.stem for p in (ROOT / "sksym").iterdir() if not p.stem.endswith(("__", "py"))
    ),
)
def test_a_layer_imports_only_from_below(part):
    folder = ROOT / "sksym" / part
    for file in (
        folder.rglob("*.py") if folder.is_dir() else [folder.with_suffix(".py")]
    ):
        for top, *rest in imports(file):
            assert part in PRIVILEGED.get(top, {part}), (file.name, top)
            if top == "sksym" and rest[0] != part:
                below = depth(rest[0]) > depth(part) or depth(rest[0]) == len(LAYERS)
                assert below, (file.name, rest[0])
            elif top in ("sklearn", "scipy", "joblib", "numpy"):
                assert not any(name.startswith("_") for name in rest), (file.name, rest)


SOURCES = sorted((ROOT / "sksym").rglob("*.py"))


def module_of(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts)


def test_no_modules_import_each_other():
    known = {module_of(file) for file in SOURCES}
    graph = {
        module_of(file): {
            name
            for parts in imports(file)
            for name in (".".join(parts), ".".join(parts[:-1]))
            if name in known
        }
        for file in SOURCES
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCES)


def test_underscore_members_stay_in_their_layer():
    foreign, defined = [], defaultdict(set)
    for file in SOURCES:
        names = re.findall(
            r"(?:def |self\.|^    )(_\w+)", file.read_text("utf-8"), re.M
        )
        defined[module_of(file).split(".")[1]].update(names)
    for file in SOURCES:
        text = file.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Attribute) and re.fullmatch("_[a-z].*", node.attr):
                mine = ast.unparse(node.value) in ("self", "cls", "super()")
                known = defined[module_of(file).split(".")[1]] | LIBRARY_MEMBERS
                if not mine and node.attr not in known:
                    foreign.append(f"{file.name}: {ast.unparse(node)}")
    assert not foreign


def test_one_layer_loads_kernels_and_its_table_lists_them_all():
    marked, loaders = set(), set()
    for file in SOURCES:
        text = file.read_text(encoding="utf-8")
        names = re.findall(r"@kernel\s+def (\w+)", text)
        names += re.findall(r"(\w+) = \w+\(complex_workspace\)", text)
        marked |= {f"{file.stem}.{name}" for name in names}
        loaders |= {module_of(file)} if "_kernels.load(" in text else set()
    assert marked == set(KERNELS)
    assert loaders == {"sksym._linalg.compiled"}
