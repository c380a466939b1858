"""The manual's code runs, and what it points to exists."""

import importlib
import re
import sys

import pytest

from tests.process import EXAMPLES, ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OPTIONAL = "distributed", "dask", "pyriemann", "dipy", "pymor", "smithers", "skimage"


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```$", text(page), re.S | re.M)


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page):
    code = "\n".join(blocks(page))
    if "plotting" in code or "matplotlib" in code:
        pytest.importorskip("matplotlib").use("Agg")
    for package in OPTIONAL:
        if re.search(rf"^(from|import) .*\b{package}\b", code, re.M):
            pytest.importorskip(package)
    exec(compile(code, page.name, "exec"), {"__name__": "manual"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_files_and_tests_exist(page):
    tests = "".join(map(text, (ROOT / "tests").rglob("test_*.py")))
    missing = [
        *(
            n
            for n in re.findall(r"\]\((?!https:)([\w./-]+)", text(page))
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


def test_the_readme_lists_every_page():
    readme, *others = PAGES
    assert [p.name for p in others if f"(docs/{p.name})" not in text(readme)] == []


def test_every_picture_has_a_script_and_every_script_is_in_the_gallery():
    scripts = {p.stem for p in EXAMPLES.glob("*.py") if "def main" in text(p)}
    pictures = {p.stem for p in (ROOT / "docs" / "figures").iterdir()}
    assert pictures - {"speed", "sweep"} == scripts  # which the benchmark draws
    gallery = text(ROOT / "docs" / "examples.md")
    assert set(re.findall(r"/examples/(\w+)\.py.*figures/\1", gallery)) == scripts


@pytest.mark.slow
def test_the_site(tmp_path):
    """One test, so that the site is built once however the tests are shared out."""
    for package in ("material", "latex2mathml", "matplotlib"):
        pytest.importorskip(package)
    build = "mkdocs", "build", "--strict", "-f", ".mkdocs.yml", "-d", tmp_path
    run(sys.executable, "-m", *build)
    assert_a_page_for_every_public_name(tmp_path / "api")
    assert '<math xmlns="http://www.w3.org/1998/Math/MathML" display="block">' in text(
        tmp_path / "idea.html"
    )
    for page in tmp_path.rglob("*.html"):
        assert not re.findall(r'<(?:script|link|img)[^>]*="https?:', text(page))
        assert_no_formula_is_left_as_source(page)


def assert_a_page_for_every_public_name(folder):
    modules = "", ".spaces", ".shape_functions", ".image", ".plotting"
    public = {
        f"{module.__name__}.{name}"
        for module in (importlib.import_module(f"sksym{name}") for name in modules)
        for name in module.__all__
        if callable(getattr(module, name))
    }
    assert {page.stem for page in folder.iterdir()} == public
    page = text(folder / "sksym.KarcherMean.html")
    assert 'id="predict_hessian"' in page  # which it inherits
    assert (
        page.index('id="fit"') < page.index('id="predict"') < page.index('id="score"')
    )
    assert 'sksym.spaces.Space.html#polar"' in text(folder.parent / "paper.html")
    assert "array-like of shape" in page
    assert '<a href="sksym.ManifoldInterpolator.html"><code>' in page


def assert_no_formula_is_left_as_source(page):
    article = re.search("<article.*</article>", text(page), re.S)[0]
    prose = re.sub(r"<(code|math)\b.*?</\1>", "", article, flags=re.S)
    assert not re.findall(r".{0,20}[$^\\].{0,20}", prose), page.name
