"""Sending what many tasks have in common to each of Dask's workers only once.

The driver leaves such a value with the scheduler, and a task carries only its digest. A worker asks the scheduler for
a digest that is new to it. So workers may come and go, and none has to reach another or be reached.
"""

import hashlib
import pickle
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from distributed import Client, get_worker
from distributed.protocol.pickle import dumps
from distributed.utils import sync
from distributed.utils_comm import retry

_KEPT = 8  # values on each of a worker's threads
_MOST_RETRIES = 4
_CLOSE_SECONDS = 5
_thread = threading.local()


@dataclass(frozen=True)
class Ticket:
    """Stands for a shared value, and turns into it when a task on a worker unpickles it."""

    place: tuple[str, str]

    def __reduce__(self) -> tuple[Any, ...]:
        return _redeem, (self.place,)


class Shelf:
    """A run's values at the scheduler. Those of a driver that was killed stay there until the run's next one ends."""

    def __init__(self, client: Client, name: str) -> None:
        self._client, self._name = client, f"treebank-{name}"
        self._tickets: dict[str, Ticket] = {}

    def share(self, name: str, value: object) -> Ticket:
        """Leave a value with the scheduler, unless one of that name is there."""
        if name not in self._tickets:
            if self._client.scheduler is None:
                raise ConnectionError("the client is closed")
            data = dumps(value)
            place = self._name, hashlib.sha256(data).hexdigest()
            self._client.set_metadata(list(place), data)
            self._tickets[name] = Ticket(place)
        return self._tickets[name]

    def close(self) -> None:
        """Free the scheduler's memory, if it is still there."""
        client: Any = self._client
        if client.status == "running":
            with suppress(OSError, RuntimeError, AttributeError):
                client.sync(client.scheduler.set_metadata, keys=[self._name], callback_timeout=_CLOSE_SECONDS)


def _redeem(place: tuple[str, str]) -> Any:
    if not hasattr(_thread, "fetch"):  # threads share nothing, so no task has to mind another
        _thread.fetch = lru_cache(_KEPT)(_fetch)
    return _thread.fetch(place)


def _fetch(place: tuple[str, str]) -> Any:
    worker = get_worker()
    ask = partial(worker.scheduler.get_metadata, keys=list(place))
    return pickle.loads(sync(worker.loop, retry, ask, count=_MOST_RETRIES, delay_min=1, delay_max=20))
