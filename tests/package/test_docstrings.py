"""Public docstrings are complete, agree with the code, and have examples that run."""

import ast
import doctest
import importlib.util
import inspect
import pkgutil
import re

import pytest
from sklearn.base import BaseEstimator

import sksym

MODULES = [sksym, sksym.spaces, sksym.shape_functions, sksym.image]
if importlib.util.find_spec("matplotlib"):
    importlib.import_module("matplotlib").use("Agg")
    MODULES.append(importlib.import_module("sksym.plotting"))
PUBLIC = {
    name: getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}
ESTIMATORS = [
    name
    for name, item in PUBLIC.items()
    if inspect.isclass(item) and issubclass(item, BaseEstimator)
]
ORDER = [
    "Parameters",
    "Attributes",
    "Returns",
    "Raises",
    "Warns",
    "See Also",
    "Notes",
    "References",
    "Examples",
]
# An axis is a number, n, p, rank, a named count, or several axes that have a name.
AXIS = r"(\d+|n|p|rank|n \* n|n_\w+( \+ 1)?|\*\w+_shape|\.\.\.)"
SHAPE = rf"(\({AXIS}(, {AXIS})*,?\)|\w+_shape)"


def own_bases(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith("sksym")]


def members():
    """Return the public methods and properties that sksym's classes define."""
    found = {}
    for cls in filter(inspect.isclass, PUBLIC.values()):
        for base in own_bases(cls):
            for name, member in vars(base).items():
                function = member.fget if isinstance(member, property) else member
                if name.startswith("_") or not inspect.isfunction(function):
                    continue
                if inspect.unwrap(function).__module__.startswith("sksym"):
                    found[function.__qualname__] = member
    return found


DOCUMENTED = PUBLIC | members()
CALLABLES = [name for name, item in DOCUMENTED.items() if callable(item)]
FUNCTIONS = [name for name in CALLABLES if not inspect.isclass(DOCUMENTED[name])]


def text_of(name):
    """Return the item's own docstring: one that it inherits may not fit."""
    return inspect.cleandoc(DOCUMENTED[name].__doc__ or "")


def sections(name):
    _, *parts = re.split(r"^(\w[\w ]+)\n-{3,}\n", text_of(name), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(name, title):
    """Return ``{name: (rest of its line, text below)}`` for one section."""
    section = sections(name).get(title, "")
    found = re.findall(r"^(\S+)(?: : )?(.*)((?:\n(?: .*)?$)*)", section, re.M)
    return {key: (head, text.strip()) for key, head, text in found}


def incomplete(fields):
    return [key for key, (kind, text) in fields.items() if not (kind and text)]


def assert_the_example_runs(text, name):
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name):
    assert_the_example_runs(sections(name)["Examples"], name)


def test_the_example_of_the_package_runs():
    assert_the_example_runs(sksym.__doc__, "sksym")


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_a_package_names_all_that_it_exports(module):
    named = re.findall(r"`(?:sksym\.)?(\w+)`", module.__doc__)
    assert not set(module.__all__) - set(named)


def test_methods_and_properties_are_found():
    """Those of private bases, and those that scikit-learn or a decorator wraps."""
    wanted = "Regressor.predict", "_Transformer.transform", "Space.log", "Space.origin"
    assert DOCUMENTED.keys() >= {*wanted, "Recenter.transform"}


@pytest.mark.slow
@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_summary_is_one_line_of_words(name):
    summary = text_of(name).split("\n\n")[0]
    assert re.fullmatch(r"[A-Z].*\.", summary)
    assert not re.search(r"[Σ∫‖$=⁻ᵢᵀ]|Lie triple", summary)


@pytest.mark.slow
@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_markup_is_what_the_site_reads(name):
    titles = list(sections(name))
    assert titles == [title for title in ORDER if title in titles]
    prose = re.sub(r"\$\$.*?\$\$|\$[^$\n]*\$", "", text_of(name), flags=re.S)
    assert not re.findall(r".*(?:[$^\\]|:\w+:`).*", prose)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLABLES)
def test_every_argument_is_described_with_its_default(name):
    arguments = dict(inspect.signature(DOCUMENTED[name]).parameters)
    arguments.pop("self", None)
    fields = entries(name, "Parameters")
    assert [key.lstrip("*") for key in fields] == list(arguments)
    assert not incomplete(fields)
    for (kind, _), argument in zip(fields.values(), arguments.values(), strict=True):
        stated = kind.partition(", default=")[2]
        default = ast.literal_eval(stated) if stated else argument.empty
        assert default == argument.default, argument.name


@pytest.mark.parametrize("name", FUNCTIONS)
def test_results_are_named_and_described(name):
    fields = entries(name, "Returns")
    assert fields
    assert not incomplete(fields)


@pytest.mark.slow
@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_attributes_are_those_that_the_code_sets(name):
    source = "".join(map(inspect.getsource, own_bases(PUBLIC[name])))
    fitted = set(re.findall(r"(?:self\.|def )([a-z]\w*_)\b", source))
    fields = entries(name, "Attributes")
    assert fields.keys() - {"feature_names_in_"} == fitted | {"n_features_in_"}
    assert not incomplete(fields)


@pytest.mark.slow
@pytest.mark.parametrize("name", DOCUMENTED)
def test_shapes_are_in_one_notation(name):
    for title, word in [
        ("Parameters", "array-like"),
        ("Attributes", "ndarray"),
        ("Returns", "ndarray"),
    ]:
        for kind, _ in entries(name, title).values():
            if "shape" in kind or "ndarray" in kind:
                shapes = rf"{word}( or sparse matrix)? of shape {SHAPE}( or {SHAPE})?"
                assert re.search(rf"{shapes}(,|$)", kind), kind


@pytest.mark.parametrize("name", PUBLIC)
def test_see_also_leads_to_what_exists(name):
    related = entries(name, "See Also")
    assert related
    for target, (reason, _) in related.items():
        assert reason
        first, _, rest = target.partition(".")
        if first == "plotting" and "ellipses" not in PUBLIC:
            continue  # matplotlib is not installed
        if first in PUBLIC:
            assert not rest or hasattr(PUBLIC[first], rest)
        else:
            pkgutil.resolve_name(target if first == "sklearn" else f"sksym.{target}")


@pytest.mark.slow
@pytest.mark.parametrize("name", DOCUMENTED)
def test_citations_and_references_match(name):
    listed = re.findall(r"^\.\. \[(\d+)\] ", text_of(name), re.M)
    assert listed == [str(number + 1) for number in range(len(listed))]
    assert set(re.findall(r"\[(\d+)\]_", text_of(name))) == set(listed)
