"""Running the tasks on this machine: in this process, or on Dask workers that it starts."""

from collections import Counter
from contextlib import ExitStack

from ..errors import RunError
from ..run.stages import Task
from ..system.process import usable_cores
from .dask.ordering import longest_chains
from .work import Work

_RESTART_SECONDS = 60  # Dask replaces a worker that has died well within this
_START_SECONDS = 3  # that workers take to start and to import the libraries


def in_process(work: Work) -> None:
    """Run the tasks one after another, here."""
    for task in work.pending:
        work.do(task)


def on_this_machine(workers: int, work: Work) -> None:
    """Run in this process for one worker, and on a local Dask cluster for more."""
    if workers == 1:
        return in_process(work)
    from .dask.clusters import local_client
    from .dask.dispatch import on_client

    with ExitStack() as stack:
        try:
            client = stack.enter_context(local_client(workers))
        except (OSError, RuntimeError) as error:
            raise RunError(
                f"{workers} Dask workers did not start ({error}); try fewer, or --workers 1. "
                'In a script, call treebank.build under `if __name__ == "__main__":`'
            ) from None
        return on_client(client, work, patience=_RESTART_SECONDS)


def default_workers(graph: list[Task]) -> int:
    """Return the cores that this process may use, or fewer if the tasks cannot keep so many busy.

    If sharing the tasks could not win back the time that workers take to start, that is one.
    """
    if sum(task.seconds for task in graph) - max(longest_chains(graph).values(), default=0) < _START_SECONDS:
        return 1
    return min(usable_cores(), max(Counter(task.stage for task in graph).values(), default=1))
