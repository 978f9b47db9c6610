"""One function over many batches, on several processes of this machine, with no scheduler and no socket."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import chain, islice
from typing import Any

from ..errors import RunError
from .process import keep_freed_memory, thread_pools

_AHEAD = 16  # batches for each worker that may wait or be done, so that one slow batch leaves none idle
_function: Callable[[Any], Any]  # in a worker


def spread(workers: int, function: Callable[[Any], Any], batches: Iterable[Any]) -> Generator[Any, None, None]:
    """Yield the function's results in order, as `map` would. Only a few batches for each worker are held at a time."""
    batches = iter(batches)
    first = list(islice(batches, workers + 1))
    if len(first) < 3:
        yield from map(function, chain(first, batches))
        return
    yield function(first[0])  # workers then inherit what the first batch loaded and kept
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(len(first) - 1, context, _start, (function,)) as pool:
        try:
            pending: deque[Future[Any]] = deque()
            for batch in chain(first[1:], batches):
                pending.append(pool.submit(_call, batch))
                if len(pending) >= _AHEAD * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except BrokenProcessPool:
            raise RunError("a worker died, most likely for lack of memory; give fewer --workers") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _start(function: Callable[[Any], Any]) -> None:
    global _function
    _function = function
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    keep_freed_memory()
    thread_pools().limit(limits=1)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call(batch: Any) -> Any:
    return _function(batch)
