"""Fetching results from Dask's workers, and getting past a worker that cannot be reached.

A worker calls the scheduler to get tasks, but must be called for their results. Behind a firewall it therefore looks
healthy, and Dask would try to fetch from it for ever.
"""

import asyncio
from collections import Counter
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future

from ..base.progress import duration, say
from ..errors import RunError
from ..run.checkpoints import Packed

_MOST_MISSED_CALLS = 2  # after which a worker is retired
_MOST_REDONE = 5  # times that one task is redone for that reason
_MOST_ANSWERED_CALLS = 20  # to a worker that still does not hand over its result
_CURE = "let the scheduler reach the workers' ports (dask.worker_interface and dask.worker_ports in a site file)"


class Fetcher:
    """Fetches results in the background, since that blocks for as long as a lost one is being redone.

    Dask's `as_completed` does the same, but prints a traceback and drops the future if the connection closes meanwhile.
    """

    def __init__(self, client: Client) -> None:
        self.arrived: SimpleQueue[tuple[Future, tuple[Packed, float] | BaseException]] = SimpleQueue()
        self._client: Any = client
        self._patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        self._retired: set[str] = set()

    def expect(self, future: Future, name: str) -> None:
        """Put a task's result in `arrived` when it comes, or else the reason that it never will."""
        self._client.loop.add_callback(self._fetch, future, name)

    async def _fetch(self, future: Future, name: str) -> None:
        watch = asyncio.create_task(self._watch(future, name))
        try:
            self.arrived.put((future, await future))
        except (Exception, asyncio.CancelledError) as error:
            self.arrived.put((future, error))
        finally:
            watch.cancel()

    async def _watch(self, future: Future, name: str) -> None:
        """Call the worker that holds a result for as long as that is overdue.

        Lateness alone proves nothing: Dask fetches several results together, and one bad worker holds them all up.
        """
        answered, redone = 0, 0
        missed: Counter[str] = Counter()
        try:
            while True:
                await asyncio.sleep(self._patience)
                with suppress(OSError):  # the scheduler is gone, and the future is about to say so
                    for worker in await self._holders(future):
                        heard = (await self._last_heard()).get(worker)
                        if await self._answers(worker):
                            answered, missed[worker] = answered + 1, 0
                        elif (await self._last_heard()).get(worker) != heard:
                            missed[worker] += 1  # one that is silent too is busy in compiled code, or left to Dask
                        if missed[worker] >= _MOST_MISSED_CALLS:
                            await self._retire(worker, name)
                            answered, redone = 0, redone + 1
                        if answered >= _MOST_ANSWERED_CALLS:
                            raise RunError(
                                f"the worker at {worker} answers, but the result of {name} has not come from it in "
                                f"{duration(answered * self._patience)}; see its log and the scheduler's"
                            )
                if redone > _MOST_REDONE:
                    raise RunError(f"{name} ran on {redone} workers in turn that cannot be reached; {_CURE}")
        except RunError as error:
            self.arrived.put((future, error))

    async def _holders(self, future: Future) -> list[str]:
        if not future.done():
            return []
        return list((await self._client.scheduler.who_has(keys=[future.key])).get(future.key, ()))

    async def _answers(self, worker: str) -> bool:
        """Have the scheduler call a worker, as it does for a result."""
        call = self._client.scheduler.broadcast(msg={"op": "identity"}, workers=[worker], on_error="ignore")
        try:
            return worker in await asyncio.wait_for(call, self._patience)
        except TimeoutError:
            return False

    async def _last_heard(self) -> dict[str, float]:
        workers = (await self._client.scheduler.identity(n_workers=-1))["workers"]
        return {address: worker["last_seen"] for address, worker in workers.items()}

    async def _retire(self, worker: str, name: str) -> None:
        """Remove a worker, upon which Dask redoes its tasks. `retire_workers` would wait to copy its results first."""
        others = (await self._last_heard()).keys() - self._retired - {worker}
        if worker in self._retired:
            return
        if not others:
            raise RunError(
                f"no result could be fetched from the worker at {worker}, which cannot be reached, "
                f"and there is no other; {_CURE}"
            )
        self._retired.add(worker)
        say(f"warning: the worker at {worker} cannot be reached, so it is retired and {name} is redone on another")
        await self._client.scheduler.unregister(address=worker, stimulus_id=f"treebank-unreachable-{worker}")
