"""One function over many batches, on several processes of this machine, with no scheduler and no socket."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from ..errors import RunError
from .process import keep_freed_memory, thread_pools

_function: Callable[[Any], Any]  # in a worker


def spread(workers: int, function: Callable[[Any], Any], batches: Sequence[Any]) -> Iterator[Any]:
    """Yield the function's results in order, as `map` would."""
    here = len(batches) if min(workers, len(batches) - 1) < 2 else 1
    yield from map(function, batches[:here])  # workers then inherit what the first batch loaded and kept
    if not (rest := batches[here:]):
        return
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(min(workers, len(rest)), context, _start, (function,)) as pool:
        try:
            yield from (future.result() for future in [pool.submit(_call, batch) for batch in rest])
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
