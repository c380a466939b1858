"""The manual's code runs, and what it points to exists."""

import re
import sys

import pytest

import sksym
from tests.process import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```$", text(page), re.S | re.M)


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page):
    code = "\n".join(blocks(page))
    if "plotting" in code or "matplotlib" in code:
        pytest.importorskip("matplotlib").use("Agg")
    for package in ("distributed", "pyriemann", "dipy", "nibabel", "pymor", "smithers"):
        if package in code:
            pytest.importorskip(package)
    exec(compile(code, page.name, "exec"), {"__name__": "manual"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_files_and_tests_exist(page):
    tests = "".join(map(text, (ROOT / "tests").rglob("test_*.py")))
    missing = [
        *(
            n
            for n in re.findall(r"\]\(([\w./-]+)", text(page))
            if not (page.parent / n).exists()
        ),
        *(n for n in re.findall(r"`([\w/]+\.py)`", text(page)) if not exists(n)),
        *(
            n
            for n in re.findall(r"`(test_\w+)`", text(page))
            if f"def {n}(" not in tests
        ),
    ]
    assert not missing


def exists(name):
    return (ROOT / name).exists() or any((ROOT / "sksym").rglob(name))


def test_the_manual_builds_with_every_public_name(tmp_path):
    pytest.importorskip("mkdocstrings")
    run(
        sys.executable,
        "-m",
        "mkdocs",
        "build",
        "--strict",
        "-f",
        ".mkdocs.yml",
        "-d",
        tmp_path,
    )
    reference = text(tmp_path / "api" / "index.html")
    for module in (sksym, sksym.spaces, sksym.shape_functions, sksym.image):
        for name in set(module.__all__) - {"spaces", "shape_functions", "image"}:
            assert f'id="{module.__name__}.{name}"' in reference
    assert 'id="sksym.KarcherMean.predict_hessian"' in reference
