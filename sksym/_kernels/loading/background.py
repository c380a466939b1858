"""The script of the compiler's own process, which `builder.Compiler` talks to.

It reads the name of a kernel from each line of its input, and answers with a line of
that name and the code. Once the program has ended there is no more input, so only the
kernel in hand is finished.

The arguments are ``cached`` or ``uncached``, by whether the cache can be written, and
then the program's ``sys.path``.
"""

import gc
import os
import sys
import threading
import time

# Linux then gives a tenth of a busy core: little harm, and yet it comes to an end.
_NICENESS = 10
# How soon a compiler whose work cannot be kept notices that its program has ended.
_HEARTBEAT_SECONDS = 0.05

_writing = threading.Lock()


def _answer(line: str) -> None:
    """Write a line to the program, or end if it has gone."""
    try:
        with _writing:
            # The newline ends whatever the interpreter printed as it started.
            print(f"\n{line}", flush=True)
    except OSError:
        os._exit(0)


def _end_with_the_program() -> None:
    """Keep writing. Waiting for the input to end would stall imports on Windows."""
    while True:
        _answer("")
        time.sleep(_HEARTBEAT_SECONDS)


def _serve() -> None:
    # Imported late, once the path is set and the priority is low.
    from sksym._kernels.loading import builder, cache

    for line in sys.stdin:
        name = line.strip()
        # Another program may have had it built since this one last looked.
        code = cache.read(name) or builder.build_here(name)
        _answer(f"{name} {cache.seal(name, code).hex()}")


if __name__ == "__main__":
    sys.stderr = None  # it is the lock, and no place for a traceback
    gc.disable()  # a tenth of the compiler's time, in a process that soon ends
    if sys.platform != "win32":
        os.nice(_NICENESS)
        os.setpgid(0, 0)  # or Ctrl-Z would suspend it while it holds the lock
    if sys.argv[1] == "uncached":
        threading.Thread(target=_end_with_the_program, daemon=True).start()

    sys.path[:] = sys.argv[2:]
    _serve()
    os._exit(0)  # with nothing to tidy up, and perhaps a thread that is writing
