import numpy as np
import pytest


@pytest.fixture(autouse=True)
def _silent():
    """As every public call does: below it, NaN is how a failure is reported."""
    with np.errstate(all="ignore"):
        yield
