"""The lock of a run folder. A driver holds it alone; the scripts of a DAG share it. It dies with its holder."""

import fcntl
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..disk.writing import write_failure
from ..errors import InputError

LOCK = "treebank.lock"


@contextmanager
def locked(folder: Path, *, shared: bool = False, patience: float = 0.5) -> Iterator[None]:
    """Hold the lock. It is waited for during `patience` seconds, because `holder` takes it for an instant."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        raise InputError(f"--out {folder} cannot be written: {error.strerror}; give another folder") from None
    try:
        deadline = time.monotonic() + patience
        while not _take(lock, fcntl.LOCK_SH if shared else fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                raise in_use(folder, _name(lock))
            time.sleep(0.05)
        if not shared:
            _sign(lock, folder)
        yield
    finally:
        os.close(lock)


def holder(folder: Path) -> str | None:
    """Name the driver that holds the lock, if one does."""
    try:
        with (folder / LOCK).open() as lock:
            return None if _take(lock.fileno(), fcntl.LOCK_SH) else _name(lock.fileno())
    except (OSError, InputError):
        return None


def in_use(folder: Path, user: str) -> InputError:
    """Refuse a folder that something else is writing to."""
    return InputError(f"--out {folder} is in use by {user}; wait for that run or stop it, or give another folder")


def _take(lock: int, kind: int) -> bool:
    try:
        fcntl.flock(lock, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        raise InputError(
            f"the run folder's file system has no locks ({error.strerror}), so two drivers could not be kept apart; "
            "give a folder on another file system"
        ) from None
    return True


def _name(lock: int) -> str:
    return os.pread(lock, 200, 0).decode(errors="replace") or "another process"


def _sign(lock: int, folder: Path) -> None:
    try:
        os.ftruncate(lock, 0)
        os.write(lock, f"process {os.getpid()} on {socket.gethostname()}".encode())
    except OSError as error:
        raise write_failure(folder, error) from None
