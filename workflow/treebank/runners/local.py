"""Running the tasks on this machine: in this process, or on Dask workers that it starts."""

from collections import Counter
from contextlib import ExitStack

from ..base.process import usable_cores
from ..errors import RunError
from ..run.stages import Task
from .work import Work

_RESTART_SECONDS = 60  # Dask replaces a worker that has died well within this


def in_process(work: Work) -> None:
    """Run the tasks one after another, here."""
    for task in work.pending:
        work.do(task)


def on_this_machine(workers: int, work: Work, start_method: str = "spawn") -> None:
    """Run in this process for one worker, and on a local Dask cluster for more."""
    if workers == 1:
        return in_process(work)
    from .clusters import local_client
    from .dask import on_client

    with ExitStack() as stack:
        try:
            client = stack.enter_context(local_client(workers, start_method))
        except (OSError, RuntimeError) as error:
            raise RunError(
                f"{workers} Dask workers did not start ({error}); try fewer, or --workers 1. "
                'In a script, call treebank.build under `if __name__ == "__main__":`'
            ) from None
        return on_client(client, work, patience=_RESTART_SECONDS)


def default_workers(graph: list[Task]) -> int:
    """Return the cores that this process may use, or fewer if the tasks cannot keep so many busy."""
    return min(usable_cores(), max(Counter(task.stage for task in graph).values(), default=1))
