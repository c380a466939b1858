"""A progress bar on standard error: tqdm's, or a plain one without it."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from typing import Any


@contextmanager
def progress(total: int, shown: bool, delay: float) -> Iterator[Callable[[], None]]:
    """Yield a function that any thread calls when one of ``total`` parts is done."""
    if not shown:
        yield lambda: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError:
        bar: Any = _PlainBar(total, delay)
    else:
        bar = tqdm(total=total, delay=delay, desc="sksym", unit="chunk")
    lock = threading.Lock()

    def advance() -> None:
        with lock:
            bar.update()

    with closing(bar):
        yield advance


class _PlainBar:
    def __init__(self, total: int, delay: float) -> None:
        self._total, self._done, self._drawn = total, 0, False
        self._start = time.monotonic()
        self._next = self._start + delay

    def update(self) -> None:
        self._done += 1
        now, share = time.monotonic(), self._done / self._total
        if now >= self._next or (self._drawn and share == 1):
            self._next, self._drawn = now + 0.1, True
            left = timedelta(seconds=round((now - self._start) * (1 / share - 1)))
            bar = "#" * int(30 * share)
            sys.stderr.write(f"\rsksym: {share:4.0%}|{bar:30}| {left} remaining")

    def close(self) -> None:
        if self._drawn:
            sys.stderr.write("\n")
