"""A shelf at Dask's scheduler, by way of which the driver and the workers hand each other values.

The driver leaves there what many tasks have in common. A task carries only its digest, and a worker asks for one that
is new to it. A worker leaves its result there too. So workers may come and go, and none has to be reached: Dask's own
way is to call a worker for its result, which a firewall forbids, and which costs the driver a handshake for each.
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
        self.name = f"treebank-{name}"
        self._client: Any = client
        self._tickets: dict[str, Ticket] = {}

    def share(self, name: str, value: object) -> Ticket:
        """Leave a value with the scheduler, unless one of that name is there."""
        if name not in self._tickets:
            if self._client.scheduler is None:
                raise ConnectionError("the client is closed")
            data = dumps(value)
            place = self.name, hashlib.sha256(data).hexdigest()
            self._client.set_metadata(list(place), data)
            self._tickets[name] = Ticket(place)
        return self._tickets[name]

    async def take(self, name: str) -> Any:
        """Return what a worker has left under a name, and clear its place."""
        value = await self._client.scheduler.get_metadata(keys=[self.name, name])
        await self._client.scheduler.set_metadata(keys=[self.name, name])
        return value

    def close(self) -> None:
        """Free the scheduler's memory, if it is still there."""
        client = self._client
        if client.status == "running":
            with suppress(OSError, RuntimeError, AttributeError):
                client.sync(client.scheduler.set_metadata, keys=[self.name], callback_timeout=_CLOSE_SECONDS)


def leave(shelf: str, name: str, value: object) -> None:
    """From a task on a worker, put plain data on a shelf."""
    _call_scheduler("set_metadata", keys=[shelf, name], value=value)


def _redeem(place: tuple[str, str]) -> Any:
    if not hasattr(_thread, "fetch"):  # threads share nothing, so no task has to mind another
        _thread.fetch = lru_cache(_KEPT)(_fetch)
    return _thread.fetch(place)


def _fetch(place: tuple[str, str]) -> Any:
    return pickle.loads(_call_scheduler("get_metadata", keys=list(place)))


def _call_scheduler(handler: str, **arguments: Any) -> Any:
    worker = get_worker()
    call = partial(getattr(worker.scheduler, handler), **arguments)
    return sync(worker.loop, retry, call, count=_MOST_RETRIES, delay_min=1, delay_max=20)
