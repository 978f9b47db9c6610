"""Settings of the process that runs a task, whichever runner started it."""

import ctypes
import os
import platform
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TypeVar

from threadpoolctl import ThreadpoolController

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_Result = TypeVar("_Result")


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def on_a_second_core(work: Callable[[], _Result]) -> Iterator[Callable[[], _Result]]:
    """Start some work in a thread, and yield a function that returns its result."""
    with ThreadPoolExecutor(1) as pool:
        try:
            result: Callable[[], _Result] = pool.submit(work).result
        except RuntimeError:  # the user is at a limit of processes or memory
            result = work
        yield result


@contextmanager
def spare_temporary_folder(folder: Path) -> Iterator[None]:
    """If the system has no usable temporary folder, let this one stand in for it, here and in child processes."""
    try:
        tempfile.gettempdir()
    except OSError:
        pass
    else:
        yield
        return
    before = os.environ.get("TMPDIR")
    os.environ["TMPDIR"] = tempfile.tempdir = str(folder.absolute())
    try:
        yield
    finally:
        tempfile.tempdir = None
        del os.environ["TMPDIR"]
        os.environ.update({} if before is None else {"TMPDIR": before})


@cache
def thread_pools() -> ThreadpoolController:
    """Return the handle on BLAS threads. Finding the libraries takes longer than a small task."""
    return ThreadpoolController()


@cache
def keep_freed_memory() -> None:
    """Let glibc reuse freed arrays. That cannot be undone, so it is only for commands, jobs and workers.

    Otherwise every batch of signals may ask the kernel for fresh pages. With the MALLOC_TRIM_THRESHOLD_ of 64 kB that
    Dask gives its workers, that doubles the time that a tile takes.
    """
    if platform.system() == "Linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(_M_TRIM_THRESHOLD, 2**27)
        libc.mallopt(_M_MMAP_THRESHOLD, 2**25)
