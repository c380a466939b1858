"""Errors and warnings that name a sample, however its batch was cut up."""

import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from math import prod
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from sksym._typing import Context, Shape

Reason: TypeAlias = str | Callable[[int], str]
"""The cause of a fault and its remedy, or a function that words them for a row."""

_PACKAGE = Path(__file__).parent

# The list of the innermost `collected_warnings`, or None if warnings are to be issued.
_collected: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)

# The rows of the innermost `queries_from`, or None if the queries are the user's own.
_query_rows: ContextVar[Any] = ContextVar("query_rows", default=None)

# A message quotes at most one line of an argument.
_MOST_QUOTED_CHARACTERS = 72


class SampleError(ValueError):
    """One row of a batch is at fault. ``reason`` gives the cause and a remedy."""

    subject = "Sample"

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(row, reason)
        self.row = row
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.subject} {self.row} {self.reason}"


class QueryError(SampleError):
    """A query is at fault."""

    subject = "Query"


def require(valid: Any, reason: Reason, error: type[SampleError] = SampleError) -> None:
    """Raise for the first row that is not ``valid``."""
    if np.count_nonzero(valid) == valid.size:  # quicker than all() for a few rows
        return

    row = int(np.argmin(valid))
    if isinstance(reason, str):
        raise error(row, reason)
    raise error(row, reason(row))


@contextmanager
def restating(restate: Callable[[SampleError], ValueError]) -> Iterator[None]:
    """Replace a `SampleError` that is raised inside by one in the user's terms."""
    try:
        yield
    except SampleError as error:
        raise restate(error) from None


def renumbered(rows: Any) -> Context:
    """Report row i of the batch that is handled inside as ``rows[i]``."""
    return restating(lambda error: type(error)(int(rows[error.row]), error.reason))


@contextmanager
def queries_from(rows: Any) -> Iterator[None]:
    """Report query i as ``rows[i]``, in the errors and the warnings from inside."""
    token = _query_rows.set(rows)
    try:
        with renumbered(rows):
            yield
    finally:
        _query_rows.reset(token)


def as_user_rows(queries: Any) -> Any:
    """Return the numbers by which a warning names these queries."""
    rows = _query_rows.get()
    return queries if rows is None else rows[queries]


def naming_indices(shape: Shape) -> Context:
    """Report a row of a flattened batch by its sample, and its index within that."""

    def restate(error: SampleError) -> SampleError:
        row, *index = map(int, np.unravel_index(error.row, shape))
        if not index:
            return SampleError(row, error.reason)
        return SampleError(row, f"at {index} {error.reason}")

    return restating(restate)


def naming_factors(shape: Shape, first: int = 0, count: int = 0) -> Context:
    """Report a row of stacked factors, which have this shape, by sample and factor.

    The stack has all the factors of each sample, or ``count`` from the ``first`` on.
    """
    if not shape:
        return nullcontext()

    def restate(error: SampleError) -> SampleError:
        factors_per_sample = count or prod(shape)
        row, number = divmod(error.row, factors_per_sample)
        index = ", ".join(map(str, np.unravel_index(first + number, shape)))
        return SampleError(row, f"(factor {index}) {error.reason}")

    return restating(restate)


def naming_argument(subject: str) -> Context:
    """Report the sample that is handled inside by a name."""
    return restating(lambda error: ValueError(f"{subject} {error.reason}"))


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the line that called into this package, unless that is collected."""
    collected = _collected.get()
    if collected is not None:
        collected.append(category(message))
        return

    stacklevel = 1
    for frame in reversed(traceback.extract_stack()):
        if not Path(frame.filename).is_relative_to(_PACKAGE):
            break
        stacklevel += 1
    warnings.warn(message, category, stacklevel=stacklevel)


@contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Yield a list in which `warn` puts its warnings, instead of issuing them.

    This holds for the calling thread and for the workers that it hands tasks to. Other
    threads go on warning, since the process's warning filters are not touched.
    """
    collected: list[Warning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def issue_warnings(collected: Iterable[Warning]) -> None:
    """Give the warnings that `collected_warnings` held back."""
    for warning in collected:
        warn(str(warning), type(warning))


def format_rows(rows: Any, most: int = 8) -> str:
    """Format the first few of some row numbers."""
    listed = ", ".join(map(str, rows[:most]))
    if len(rows) <= most:
        return listed
    return f"{listed} and {len(rows) - most} more"


def short_repr(argument: object) -> str:
    """Quote a user's argument for a message, cut off if it is long."""
    text = " ".join(line.strip() for line in repr(argument).splitlines())
    if len(text) <= _MOST_QUOTED_CHARACTERS:
        return text
    return f"{text[:_MOST_QUOTED_CHARACTERS]}..."
