"""A progress bar on standard error: tqdm's, or a plain one without it."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from typing import Protocol

_BAR_CHARACTERS = 30
_REDRAW_SECONDS = 0.1  # as in tqdm


class _Bar(Protocol):
    def update(self) -> object: ...

    def close(self) -> None: ...


@contextmanager
def progress(total: int, shown: bool, delay: float) -> Iterator[Callable[[], None]]:
    """Yield a function that any thread calls when one of ``total`` parts is done.

    The bar appears after ``delay`` seconds, so that a short job shows none.
    """
    if not shown:
        yield lambda: None
        return

    bar = _make_bar(total, delay)
    lock = threading.Lock()

    def advance() -> None:
        with lock:
            bar.update()

    with closing(bar):
        yield advance


def _make_bar(total: int, delay: float) -> _Bar:
    try:
        from tqdm.auto import tqdm
    except ImportError:
        return _PlainBar(total, delay)
    return tqdm(total=total, delay=delay, desc="sksym", unit="chunk")


class _PlainBar:
    def __init__(self, total: int, delay: float) -> None:
        self._total = total
        self._done = 0
        self._drawn = False
        self._start = time.monotonic()
        self._next_drawing = self._start + delay

    def update(self) -> None:
        self._done += 1
        now = time.monotonic()
        finished = self._done == self._total
        if now >= self._next_drawing or (self._drawn and finished):
            self._draw(now)

    def _draw(self, now: float) -> None:
        share = self._done / self._total
        seconds_left = (now - self._start) * (1 / share - 1)
        left = timedelta(seconds=round(seconds_left))
        bar = ("#" * int(_BAR_CHARACTERS * share)).ljust(_BAR_CHARACTERS)
        sys.stderr.write(f"\rsksym: {share:4.0%}|{bar}| {left} remaining")

        self._drawn = True
        self._next_drawing = now + _REDRAW_SECONDS

    def close(self) -> None:
        if self._drawn:
            sys.stderr.write("\n")
