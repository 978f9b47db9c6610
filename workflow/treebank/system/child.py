"""Running code that may crash, as some waveform models do, without ending this process."""

import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from typing import IO, Any, TypeVar

from .process import thread_pools

_Item = TypeVar("_Item")
_ITEM, _ERROR, _END = range(3)


class Crash(Exception):
    """The child has ended before its work did. The message says how."""


def from_a_child(work: Callable[[], Iterable[_Item]]) -> Iterator[_Item]:
    """Yield what some work yields in a copy of this process, and raise what it raises."""
    receiver, sender = Pipe(duplex=False)
    sys.stdout.flush()
    if not (child := os.fork()):
        try:
            os.dup2(2, 1)  # some models talk as they work
            thread_pools().limit(limits=1)  # the threads of OpenMP do not survive a fork
            for item in work():
                sender.send((_ITEM, item))
            sender.send((_END, None))
        except Exception as error:
            sender.send((_ERROR, error))
        finally:
            os._exit(0)
    sender.close()
    message: tuple[Any, Any] = (None, None)
    try:
        with suppress(EOFError):
            while (message := receiver.recv())[0] == _ITEM:
                yield message[1]
    except BaseException:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        receiver.close()
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if message[0] == _ERROR:
        raise message[1]
    if message[0] != _END:
        raise Crash(signal.strsignal(-code) if code < 0 else f"exit code {code}")


@contextmanager
def captured_stderr() -> Iterator[IO[bytes]]:
    """Catch what C code prints: LALSimulation names a missing file nowhere else. More than a pipe holds is dropped."""
    sys.stderr.flush()
    ends, saved = os.pipe(), os.dup(2)
    for end in ends:
        os.set_blocking(end, False)
    os.dup2(ends[1], 2)
    try:
        with open(ends[0], "rb", buffering=0) as log:
            yield log
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(ends[1])
