"""A finished run played again on real Dask, through the driver that a build uses.

The workers share a few processes. A task sleeps for its measured time, and returns its real result. The scheduler is
in the driver's process, as with `--site`, and all talk by TLS over loopback.
"""

import asyncio
import logging
import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from builds import size
from distributed import Client, Security, Worker

from treebank.config.problem import Problem
from treebank.run import stages
from treebank.run.records import Record, to_arrays
from treebank.run.store import RunFolder
from treebank.runners.dask.clusters import local_client
from treebank.runners.dask.dispatch import on_client, stays_with_driver
from treebank.runners.work import Work
from treebank.system.progress import Progress

_WORKERS_PER_PROCESS = 50
_JOIN_SECONDS = 600
# A worker's first heartbeat opens its line to the scheduler, and is part of its joining.
_HEARTBEAT_SECONDS = size(5, 0)


@contextmanager
def sleepers(run: RunFolder, workers: int, seconds: dict[str, float]) -> Iterator[Client]:
    """Start workers on which each task of a run takes so many seconds, or none if it is not listed."""
    with local_client(0) as client, tempfile.TemporaryDirectory() as scratch:
        address = client.scheduler_info()["address"]
        common = (address, client.security, dask.config.config, scratch, run.path, seconds)
        processes = [
            multiprocessing.get_context("spawn").Process(
                target=_serve, args=(min(_WORKERS_PER_PROCESS, workers - first), *common), daemon=True
            )
            for first in range(0, workers, _WORKERS_PER_PROCESS)
        ]
        for process in processes:
            process.start()
        try:
            client.wait_for_workers(workers, timeout=_JOIN_SECONDS)
            time.sleep(_HEARTBEAT_SECONDS)
            yield client
        finally:
            for process in processes:
                process.kill()
                process.join()


def rehearse(client: Client, run: RunFolder, graph: list[stages.Task]) -> tuple[float, float]:
    """Return the wall time of a run's tasks, and the CPU time that the driver and the scheduler spent on them."""
    with tempfile.TemporaryDirectory() as folder:
        again = RunFolder.prepared(Path(folder), run.problem)
        again.save(stages.PLAN.name, to_arrays(run.plan()))
        began, cpu_began = time.perf_counter(), time.process_time()
        on_client(client, Work(run.problem, again, graph, Progress("", 1, quiet=True)))
        wall, cpu = time.perf_counter() - began, time.process_time() - cpu_began
        if missing := [task.name for task in graph if not again.has(task.name)]:
            raise RuntimeError(f"the rehearsal left out {missing[0]}")
        return wall, cpu - sum(again.notes(task.name)["cpu_seconds"] for task in graph if stays_with_driver(task))


def _serve(
    count: int, address: str, security: Security, config: dict, scratch: str, folder: Path, seconds: dict[str, float]
) -> None:
    run = RunFolder(folder)

    def sleep(problem: Problem, task: stages.Task, inputs: stages.Results) -> Record:
        end, result = time.monotonic() + seconds.get(task.name, 0), run.result(task.name)
        time.sleep(max(end - time.monotonic(), 0))
        return result

    async def serve() -> None:
        options = {"host": "127.0.0.1", "protocol": "tls", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
        workers = [
            await Worker(address, nthreads=1, security=security, local_directory=scratch, **options)
            for _ in range(count)
        ]
        await asyncio.gather(*(worker.finished() for worker in workers))

    stages.run_task = sleep
    dask.config.update(dask.config.config, config)
    logging.disable(logging.WARNING)
    asyncio.run(serve())
