"""The verbs that make a bank and watch it being made."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ..errors import InputError
from ..progress import say

ConfigFile = Annotated[Path, Argument(metavar="CONFIG", help="A TOML config.", show_default=False)]
Out = Annotated[Path, Option(metavar="DIR", help="The run folder: new, empty, or a run to resume.")]
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="SECTION.KEY=VALUE", help="Override a key of the config.")
]
Folder = Annotated[Path, Argument(metavar="DIR", help="A run folder.", show_default=False)]


def build(
    config: ConfigFile,
    out: Out,
    workers: Annotated[
        int | None,
        Option(metavar="N", min=1, max=1024, help="Worker processes; 1 needs no cluster. [default: all cores]"),
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Join a running Dask scheduler.")] = None,
    overrides: Overrides = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only estimate templates, time and memory.")] = False,
    no_validate: Annotated[bool, Option("--no-validate", help="Skip the closing check of centers.")] = False,
) -> None:
    """Build a bank, or resume the one in DIR."""
    from .. import driver, summaries
    from ..problem import load_problem
    from ..runners.common import Runner, default_workers, on_this_machine
    from ..stages import tasks

    if workers and scheduler is not None:
        raise InputError(f"--workers {workers} starts a cluster and --scheduler {scheduler} joins one; keep one")
    try:
        problem, noise = load_problem(config, overrides or ())
        say(f"noise: {noise}")
        plan = driver.make_plan(problem, out)
        workers = workers or default_workers(tasks(problem, plan))
        estimate = summaries.estimate(problem, plan, workers)
        if dry_run:
            print(summaries.table(estimate))
            return
        say(f"templates: {dict(estimate)['templates']}")
        with ExitStack() as stack:
            runner: Runner = partial(on_this_machine, workers)
            if scheduler is not None:
                from ..runners.dask import connect, on_client

                runner = partial(on_client, stack.enter_context(connect(scheduler)))
            summary = driver.build(problem, plan, out, runner, validate=not no_validate)
    except KeyboardInterrupt:
        say(f"\ninterrupted. Finished tasks are kept in {out}; run the same command again to resume.")
        raise typer.Exit(130) from None
    print_closing(out, summary)


def print_closing(out: Path, summary: dict[str, Any]) -> None:
    """Print a finished run's summary, and the warning if it misses its promise."""
    from .. import summaries

    print(summaries.table(summaries.closing(out, summary)), flush=True)
    if warning := summaries.broken_promise(summary):
        say(warning)


def status(folder: Folder) -> None:
    """Say what a run has done, what is running and what failed."""
    from .. import summaries
    from ..status import status as describe
    from ..store import RunFolder

    run = RunFolder(folder)
    print(summaries.table(describe(run)), flush=True)
    if (summary := run.read_summary()) and (warning := summaries.broken_promise(summary)):
        say(warning)
