"""Keeping BLAS to one thread, and leaving its limits as they were found.

A limit may belong to the process or to one thread, depending on the library and on
threadpoolctl's version. So each thread undoes only what it changed itself, which is
right for both kinds under any interleaving. At worst a call that began under
another's limit ends without one.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController


@cache
def _controllers() -> tuple[list[LibController], ThreadpoolController]:
    """Return the libraries to limit, and a controller of none."""
    everything = ThreadpoolController()
    libraries = everything.select(user_api="blas").lib_controllers
    if any(getattr(blas, "threading_layer", None) == "openmp" for blas in libraries):
        # Older threadpoolctl reads OpenBLAS's last limit, not this thread's.
        libraries = libraries + everything.select(user_api="openmp").lib_controllers
    return libraries, everything.select(user_api=[])


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS for the calling thread, and for others if that cannot be helped."""
    libraries, no_library = _controllers()
    limits = [(library, library.num_threads) for library in libraries]
    to_lower = [(library, limit) for library, limit in limits if limit not in (1, None)]

    # From threadpoolctl 3.8 the first thread to set OpenBLAS's limit owns it, until
    # that thread leaves its outermost ``with limit()``.
    with no_library.limit():
        try:
            for library, _ in to_lower:
                library.set_num_threads(1)
            yield
        finally:
            # Any other limit was set meanwhile by somebody else, and stays. All are
            # read first, since setting one library's limit may set another's.
            to_restore = [
                (library, limit)
                for library, limit in to_lower
                if library.num_threads == 1
            ]
            for library, limit in to_restore:
                library.set_num_threads(limit)


class PendingLimit:
    """A context in which `engage` limits BLAS until the outermost one ends.

    Small calls never engage it, and so pay nothing. The limit may be the whole
    process's, so it is not set while another thread could see it.
    """

    _depth = 0
    _held: ExitStack | None = None

    def __enter__(self) -> None:
        self._depth += 1

    def engage(self) -> None:
        if self._depth and self._held is None and _is_the_only_thread():
            self._held = ExitStack()
            self._held.enter_context(one_blas_thread())

    def __exit__(self, *error: object) -> None:
        self._depth -= 1
        if not self._depth and self._held is not None:
            self._held.close()
            self._held = None


def _is_the_only_thread() -> bool:
    """The threads that fetch kernels do not count, since they never call BLAS."""
    threads = [thread for thread in threading.enumerate() if thread.name != "sksym"]
    return len(threads) == 1
