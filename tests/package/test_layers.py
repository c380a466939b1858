"""Imports point one way."""

import ast

import pytest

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
PRIVILEGED = {
    "sklearn": {"_estimators", "_parallel"},
    "joblib": {"_parallel"},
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
