"""joblib threads that stay for a whole call, and take many short rounds of tasks.

`joblib.Parallel` polls for results every 10 ms, which is longer than a round of
Hessian products. So each thread gets one long task: serving a queue.
"""

import contextvars
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from queue import SimpleQueue

from joblib import Parallel, delayed
from sklearn import config_context, get_config

from sksym._parallel.blas import one_blas_thread

_REPORT_SECONDS = 2e-4  # time for the threads to report, which spares joblib's poll


class ThreadPool:
    """The calling thread, and ``size`` − 1 others."""

    def __init__(self, size: int) -> None:
        self._others = size - 1
        self._queue: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        # Every choice is spelled out, or `parallel_config` would make it.
        parallel = Parallel(
            size,
            backend="threading",
            prefer="threads",
            require="sharedmem",
            return_as="generator",
            batch_size=1,
            verbose=0,
        )
        self._results = parallel(delayed(self._serve)() for _ in range(self._others))

        # Held between rounds too, since BLAS threads that wake keep spinning.
        self._limit = ExitStack()
        self._limit.enter_context(one_blas_thread())

    def _serve(self) -> None:
        while job := self._queue.get():
            job()

    def run(self, task: Callable[[int], None], count: int) -> None:
        """Call ``task`` on 0 to ``count`` − 1, and raise the earliest error."""
        tasks = _Round(task, count)
        with one_blas_thread():
            try:
                for _ in range(min(self._others, count - 1)):
                    context = contextvars.copy_context()
                    self._queue.put(partial(context.run, tasks.help))
                tasks.take()
            finally:
                tasks.finish()

    def close(self) -> None:
        self._limit.close()
        for _ in range(self._others):
            self._queue.put(None)
        time.sleep(_REPORT_SECONDS)
        list(self._results)


class _Round:
    """Hands out task numbers in order, until they run out or one fails."""

    def __init__(self, task: Callable[[int], None], count: int) -> None:
        self._task = task
        self._numbers = iter(range(count))
        self._changed = threading.Condition()
        self._helpers = 0  # other threads that are taking tasks
        self._open = True
        self._config = get_config()  # which scikit-learn keeps for each thread
        self._errors: dict[int, BaseException] = {}

    def take(self) -> None:
        """Run tasks on this thread while there are any."""
        while not self._errors and (number := next(self._numbers, None)) is not None:
            try:
                self._task(number)
            except Exception as error:
                self._errors[number] = error

    def help(self) -> None:
        """Take tasks on a thread that `finish` must wait for."""
        with self._changed:
            if not self._open:
                return
            self._helpers += 1

        try:
            with one_blas_thread(), config_context(**self._config):
                self.take()
        except BaseException as error:
            self._errors[-1] = error  # an interruption precedes every task's error
        finally:
            with self._changed:
                self._helpers -= 1
                self._changed.notify_all()

    def finish(self) -> None:
        """Hand out no more, and wait for the tasks that have begun."""
        with self._changed:
            self._numbers = iter(range(0))
            self._open = False
            self._changed.wait_for(lambda: not self._helpers)
        if self._errors:
            raise self._errors[min(self._errors)]
