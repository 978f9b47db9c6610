"""Sending what many tasks have in common to each of Dask's workers only once.

The driver leaves such a value with the scheduler, and a task carries only its digest. A worker asks the scheduler for
a digest that is new to it. So workers may come and go, and none has to reach another or be reached.
"""

import hashlib
import io
import pickle
import threading
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

from distributed import Client, get_worker
from distributed.protocol.pickle import dumps
from distributed.utils import sync
from distributed.utils_comm import retry

_KEPT = 8  # values on each of a worker's threads
_MOST_RETRIES = 4
_thread = threading.local()


class Shelf:
    """A run's values at the scheduler. Those of a driver that was killed stay there until the run's next one ends."""

    def __init__(self, client: Client, name: str) -> None:
        self._client, self._name = client, f"treebank-{name}"
        self._shared: dict[int, tuple[object, tuple[str, str]]] = {}  # holds each value, so that its id stays its own

    def share(self, value: object) -> None:
        """Leave a value with the scheduler, unless it is there. It must not change afterwards."""
        if id(value) not in self._shared:
            data = dumps(value)
            place = self._name, hashlib.sha256(data).hexdigest()
            if self._client.scheduler is None:
                raise ConnectionError("the client is closed")
            self._client.set_metadata(list(place), data)
            self._shared[id(value)] = value, place

    def wrap(self, value: object) -> bytes:
        """Pickle a value for `unwrap`, without those of its parts that are shared."""
        _Pickler(stream := io.BytesIO(), self._shared).dump(value)
        return stream.getvalue()

    def close(self) -> None:
        """Free the scheduler's memory, if it is still there."""
        if self._client.status == "running":
            with suppress(OSError, RuntimeError, AttributeError):
                self._client.set_metadata(self._name, None)


class _Pickler(pickle.Pickler):
    def __init__(self, stream: io.BytesIO, shared: dict[int, tuple[object, tuple[str, str]]]) -> None:
        super().__init__(stream)
        self._shared = shared

    def persistent_id(self, part: object) -> tuple[str, str] | None:
        return self._shared[id(part)][1] if id(part) in self._shared else None


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, place: tuple[str, str]) -> Any:
        if not hasattr(_thread, "fetch"):  # threads share nothing, so no task has to mind another
            _thread.fetch = lru_cache(_KEPT)(_fetch)
        return _thread.fetch(place)


def unwrap(wrapped: bytes) -> Any:
    """Undo `Shelf.wrap`, in a task on a worker."""
    return _Unpickler(io.BytesIO(wrapped)).load()


def _fetch(place: tuple[str, str]) -> Any:
    worker = get_worker()
    ask = partial(worker.scheduler.get_metadata, keys=list(place))
    return pickle.loads(sync(worker.loop, retry, ask, count=_MOST_RETRIES, delay_min=1, delay_max=20))
