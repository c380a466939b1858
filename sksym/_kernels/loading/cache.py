"""Machine code on disk. A file that is damaged, foreign or untrusted is not there.

Each version of the kernels has a folder, which also holds the locks of the processes
that compile.
"""

import hashlib
import os
import stat
import sys
from contextlib import AbstractContextManager, nullcontext, suppress
from glob import glob
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import BinaryIO

from sksym._kernels.loading.native import machine

_KERNELS = Path(__file__).parents[1]
# Beside the package and not in it: pip leaves files that it did not install, and a
# folder named sksym would still be imported. Every user of the package finds this one.
_SHARED_CACHE = _KERNELS.parents[1] / "__pycache__" / "sksym.kernels"
_SEAL_BYTES = hashlib.sha256().digest_size
_WRITABLE_BY_OTHERS = stat.S_IWGRP | stat.S_IWOTH


def _hash_sources() -> bytes:
    checksum = hashlib.sha256()
    for path in sorted(_KERNELS.rglob("*.py")):
        checksum.update(path.read_bytes())
    return checksum.digest()


# Taken on import, since an upgrade may replace the files under a running program.
_SOURCES = _hash_sources() if Path(__file__).is_file() else None


def folders() -> list[Path]:
    """Return where kernels may be, in order of preference."""
    if _SOURCES is None:  # frozen or zipped, so versions cannot be told apart
        return []

    version = f"kernels-{_SOURCES[:8].hex()}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "sksym", version)]

    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if not os.path.isabs(home):  # the user has no home
        return [_SHARED_CACHE / version]
    return [_SHARED_CACHE / version, Path(home, "sksym", version)]


def _digest(sources: bytes | None, name: str, content: bytes) -> bytes:
    # The suffix names Python's binary interface, and whether it is free-threaded.
    key = f"{sources!r} {machine()} {EXTENSION_SUFFIXES[:1]} {name}"
    return hashlib.sha256(key.encode() + content).digest()


def seal(name: str, code: bytes) -> bytes:
    """Prefix newly built code with a checksum of it, its sources and this machine."""
    return _digest(_hash_sources(), name, code) + code


def unseal(name: str, sealed: bytes) -> bytes | None:
    """Return the code, if it is whole and meant for this process."""
    checksum = sealed[:_SEAL_BYTES]
    code = sealed[_SEAL_BYTES:]
    return code if checksum == _digest(_SOURCES, name, code) else None


def _user() -> int:
    """Windows has no such numbers, and reports zero as the owner of every file."""
    return 0 if sys.platform == "win32" else os.geteuid()


def _is_trusted(file: BinaryIO) -> bool:
    """Whether only this user, root or the package's owner can have written the file.

    Each of them could run any code in this process anyway.
    """
    if sys.platform == "win32":  # whose access lists the mode does not show
        return True
    status = os.fstat(file.fileno())
    owners = {_user(), 0, _KERNELS.stat().st_uid}
    return status.st_uid in owners and not status.st_mode & _WRITABLE_BY_OTHERS


def read(name: str) -> bytes | None:
    """Return a kernel's code, if any folder has it."""
    for folder in folders():
        for file_name in glob(f"{name}-*.kernel", root_dir=folder):
            if code := unseal(name, _read_if_trusted(folder / file_name)):
                return code
    return None


def _read_if_trusted(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        if _is_trusted(file):
            return file.read()
    return b""


def write(name: str, code: bytes) -> None:
    """Keep a kernel's code in the first folder that takes it, if one does."""
    # Machines and users that share a folder do not replace each other's files.
    writer = _digest(_SOURCES, name, str(_user()).encode())[:8].hex()
    _store(f"{name}-{writer}.kernel", seal(name, code))


def is_writable() -> bool:
    """Whether a kernel that was built now could be read later."""
    return _store(f"{_user()}.probe", b".")


def _store(file_name: str, content: bytes) -> bool:
    """Write a file whole or not at all. Return whether a folder has taken it."""
    for folder in folders():
        draft = folder / f"{os.urandom(8).hex()}.draft"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                with open(draft, "xb", opener=_open_for_owner_to_write) as file:
                    file.write(content)
                    trusted = _is_trusted(file)  # some file systems ignore the mode
                if trusted:
                    draft.replace(folder / file_name)
                    return True
            finally:
                draft.unlink(missing_ok=True)
    return False


def _open_for_owner_to_write(path: str, flags: int) -> int:
    return os.open(path, flags, 0o666 & ~_WRITABLE_BY_OTHERS)


def lock(role: str) -> AbstractContextManager[BinaryIO | None]:
    """Enter with the lock of a role that one process may have, or None if it is taken.

    The lock is an open file, and lasts while any process has it open. So a child can
    inherit it, and a process that dies leaves nothing stale.
    """
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            return _open_alone(folder / f"{role}.lock")
    # Where there is no folder or no locking, each process works for itself.
    return open(os.devnull, "wb")


def _open_alone(path: Path) -> AbstractContextManager[BinaryIO | None]:
    """Like `lock`, on this file. Raise OSError if it cannot be locked at all."""
    if sys.platform == "win32":
        path.open("ab").close()  # which raises if this user may not write here
        try:
            path.unlink()  # which Windows refuses while the file is open anywhere
            return path.open("xb")
        except OSError:
            return nullcontext()
    else:
        import fcntl

        with path.open("ab") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return nullcontext()
            return open(os.dup(file.fileno()), "ab")
