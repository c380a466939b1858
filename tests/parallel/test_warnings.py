"""Warnings travel as data, and the process's filters are never touched."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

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
