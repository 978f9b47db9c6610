"""Holding back Ctrl-C and SIGTERM for a moment, where Python would lose them."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def held_back() -> Iterator[None]:
    """Answer an interrupt only when a short block ends.

    An exception that is raised while an object is freed is ignored. Code that makes many of h5py's objects spends much
    of its time freeing them.
    """
    if threading.current_thread() is not threading.main_thread():  # no other gets signals
        yield
        return
    received: list[int] = []
    before = {
        number: signal.signal(number, lambda got, _: received.append(got)) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
