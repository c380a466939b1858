"""No message prints a long repr, whichever argument is at fault."""

import inspect

import numpy as np
import pytest
from sklearn.base import BaseEstimator

import sksym
from sksym import shape_functions, spaces
from tests.cases import random_spd

# Nonsense for every argument, with a repr of thousands of characters.
LONG_ARGUMENTS = [[-7.25] * 500, np.full((30, 30), -7.25), [[-7.25] * 300] * 2]
# scikit-learn words the errors of the first two, and the last is any truth value.
UNCHECKED = "verbose", "random_state", "rowvar"
SITES = np.arange(6.0)
POINTS = random_spd(np.random.default_rng(0), 6, 3)


def optional_arguments(module):
    for name in module.__all__:
        kind = getattr(module, name)
        if not isinstance(kind, type) or inspect.isabstract(kind):
            continue
        parameters = inspect.signature(kind).parameters.values()
        if all(parameter.default is not parameter.empty for parameter in parameters):
            for parameter in parameters:
                yield pytest.param(kind, parameter.name, id=f"{name}-{parameter.name}")


def use(item):
    if isinstance(item, spaces.Space):
        sksym.karcher_mean(POINTS, space=item)
    elif not isinstance(item, BaseEstimator):
        sksym.KarcherMean(shape_functions=item).fit(SITES, POINTS)
    elif hasattr(item, "loo_errors"):
        item.fit(SITES, POINTS)
    else:
        item.fit(POINTS, SITES % 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        argument
        for module in (sksym, spaces, shape_functions)
        for argument in optional_arguments(module)
        if argument.values[1] not in UNCHECKED
    ],
)
def test_a_long_argument_is_quoted_briefly(kind, name):
    for argument in LONG_ARGUMENTS:
        with pytest.raises(ValueError) as caught:
            use(kind(**{name: argument}))
        assert str(caught.value).count("7.25") <= 12


def test_a_space_is_named_briefly():
    assert repr(spaces.FixedSignature((1, -1) * 64)) == (
        "FixedSignature(signs=<tuple of 128>)"
    )
    assert len(repr(spaces.MatrixGroup(form=np.eye(8).tolist()))) < 80
