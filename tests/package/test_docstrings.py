"""Every public name has an example that runs, and says what it returns."""

import doctest
import importlib.util
import inspect

import pytest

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


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name):
    text = PUBLIC[name].__doc__
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


@pytest.mark.parametrize("name", PUBLIC)
def test_results_are_described(name):
    item = PUBLIC[name]
    functions = dict(inspect.getmembers(item, inspect.isfunction)) or {name: item}
    undescribed = [
        key
        for key, function in functions.items()
        if inspect.unwrap(function).__module__.startswith("sksym")
        and not key.startswith(("_", "get_", "set_"))
        and "Self" not in str(inspect.signature(function).return_annotation)
        and "Returns\n" not in inspect.getdoc(function)
    ]
    assert not undescribed
