"""Warnings travel as data, and the process's filters are never touched."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from joblib import parallel_config

from sksym._errors import collected_warnings, issue_warnings, warn
from sksym._parallel import Workers


def test_collected_warnings_can_be_issued_later():
    filters = list(warnings.filters)
    with collected_warnings() as outer:
        with collected_warnings() as inner:
            warn("inner", RuntimeWarning)
            assert warnings.filters == filters
        warn("outer")
    assert [str(warning) for warning in outer] == ["outer"]

    with pytest.warns(RuntimeWarning, match="inner") as caught:
        issue_warnings(inner)
    assert [warning.filename for warning in caught] == [__file__]


def test_an_error_ends_the_collecting():
    with pytest.raises(KeyError), collected_warnings():
        raise KeyError
    with pytest.warns(UserWarning, match="afterwards"):
        warn("afterwards")


def test_another_thread_goes_on_warning():
    with ThreadPoolExecutor(1) as other:
        other.submit(int).result()  # so that it starts outside the block
        with collected_warnings() as collected, pytest.warns(match="other"):
            other.submit(warn, "other").result()
    assert collected == []


def test_the_warnings_of_a_calls_own_threads_are_collected():
    with collected_warnings() as collected, Workers(2) as workers:
        workers.each(warn, "abcdef")
    assert sorted(map(str, collected)) == list("abcdef")


@pytest.mark.slow
def test_a_warning_comes_back_from_another_process():
    def doubtful(rows):
        warn(f"row {rows[0]}", RuntimeWarning)
        return rows

    with (
        parallel_config("loky"),
        Workers(2) as workers,
        pytest.warns(RuntimeWarning) as caught,
    ):
        workers.rows(doubtful, np.arange(2), row_bytes=2**22)
    assert [str(warning.message) for warning in caught] == ["row 0", "row 1"]
