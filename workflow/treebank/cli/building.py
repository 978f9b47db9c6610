"""The verbs that make a bank and watch it being made."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ..errors import InputError
from ..system.process import keep_freed_memory
from ..system.progress import say
from .signal_options import IgnoreColumnsOption

if TYPE_CHECKING:
    from ..runners.work import Runner

ConfigFile = Annotated[Path, Argument(metavar="CONFIG", help="A TOML config.", show_default=False)]
_OUT = Option(metavar="DIR", help="The run folder: new, empty, or a run to resume.")
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="SECTION.KEY=VALUE", help="Override a key of the config.")
]
Folder = Annotated[Path, Argument(metavar="DIR", help="A run folder.", show_default=False)]


def build(
    config: ConfigFile,
    out: Annotated[Path | None, _OUT] = None,
    workers: Annotated[
        int | None,
        Option(metavar="N", min=1, max=1024, help="Worker processes; 1 needs no cluster. [default: all cores]"),
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Join a running Dask scheduler.")] = None,
    site: Annotated[Path | None, Option(metavar="SITE.toml", help="Get Dask workers through HTCondor.")] = None,
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, max=10_000, help="One-core HTCondor jobs, with --site.")
    ] = None,
    overrides: Overrides = None,
    ignore_columns: IgnoreColumnsOption = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only estimate templates, time and memory.")] = False,
    no_validate: Annotated[bool, Option("--no-validate", help="Skip the closing check of centers.")] = False,
) -> None:
    """Build a bank, or resume the one in DIR."""
    _check_one_runner(workers, scheduler, site, jobs)
    if out is None and not dry_run:
        raise InputError("--out is missing; add --out DIR for the run folder, or --dry-run for an estimate alone")
    keep_freed_memory()

    from ..config.problem import load_problem
    from ..run import summaries
    from ..run.graph import tasks
    from ..run.store import as_begun
    from ..runners import driver
    from ..runners.local import default_workers, on_this_machine

    with _resumable(out):
        on_site = _site_runner(site, jobs, out, dry_run) if site and jobs else None
        problem, noise = load_problem(config, _with_ignored(overrides, ignore_columns))
        problem = as_begun(out, problem)
        say(f"noise: {noise}")
        say(f"signals: {summaries.signals(problem)}")
        plan = driver.make_plan(problem, out)
        graph = tasks(problem, plan)
        workers = workers or jobs or default_workers(graph)
        estimate = summaries.estimate(problem, plan, graph, workers)
        if dry_run or out is None:
            print(summaries.table(estimate))
            return
        say(f"templates: {dict(estimate)['templates']}")
        with ExitStack() as stack:
            runner: Runner = on_site or partial(on_this_machine, workers)
            if scheduler is not None:
                from ..runners.dask.clusters import connect
                from ..runners.dask.dispatch import on_client

                runner = partial(on_client, stack.enter_context(connect(scheduler)))
            summary = driver.build(problem, plan, out, runner, validate=not no_validate)
    print_closing(out, summary)


def _with_ignored(overrides: list[str] | None, ignore_columns: list[str] | None) -> list[str]:
    """Return the overrides, and one of `bank.ignore_columns` for the option of that name."""
    names = json.dumps(",".join(ignore_columns or ()), ensure_ascii=False)
    return [*(overrides or ()), *([f"bank.ignore_columns={names}"] if ignore_columns else ())]


def _check_one_runner(workers: int | None, scheduler: str | None, site: Path | None, jobs: int | None) -> None:
    options = {"--workers": workers, "--scheduler": scheduler, "--site": site}
    given = [f"{option} {value}" for option, value in options.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each say where the tasks run; keep one")
    if site and not jobs:
        raise InputError(f"--site {site} needs the number of workers; add --jobs N")
    if jobs and not site:
        raise InputError(f"--jobs {jobs} counts HTCondor jobs; add --site SITE.toml, or use --workers {jobs} here")


def _site_runner(site: Path, jobs: int, out: Path | None, dry_run: bool) -> "Runner":
    from ..config.sites import load_site
    from ..runners.dask.jobqueue import on_htcondor, scheduler_place
    from ..runners.htcondor import tools

    settings = load_site(site)
    if out:
        tools.check_folder(out)
    if not dry_run:
        tools.require_tools()
        scheduler_place(settings.dask)
    return partial(on_htcondor, settings, jobs)


@contextmanager
def _resumable(out: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        from ..runners.dag.folder import DagFolder

        if out is None:
            say("\ninterrupted")
        elif live := DagFolder(out).live():
            say(f"\ninterrupted. The run goes on as {live}; `treebank status` follows it.")
        else:
            say(f"\ninterrupted. Finished tasks are kept in {out}; run the same command again to resume.")
        raise typer.Exit(130) from None


def dag(
    config: ConfigFile,
    site: Annotated[Path, Option(metavar="SITE.toml", help="What the cluster asks of each job.")],
    out: Annotated[Path, _OUT],
    submit: Annotated[bool, Option("--submit", help="Submit the DAG, too.")] = False,
    wait: Annotated[bool, Option("--wait", help="Submit the DAG unless it is running, and wait for its end.")] = False,
    overrides: Overrides = None,
    ignore_columns: IgnoreColumnsOption = None,
) -> None:
    """Build a bank as an HTCondor DAG, or resume the one in DIR."""
    from ..config.problem import load_problem
    from ..config.sites import load_site
    from ..run import summaries
    from ..run.store import RunFolder, as_begun
    from ..runners import driver
    from ..runners.dag import command
    from ..runners.dag.folder import DagFolder
    from ..runners.htcondor import tools

    with _resumable(out):
        settings, folder = load_site(site), DagFolder(out)
        tools.check_folder(out)
        if submit or wait:
            tools.require_tools()
        problem, noise = load_problem(config, _with_ignored(overrides, ignore_columns))
        problem = as_begun(out, problem)
        say(f"noise: {noise}")
        plan = driver.make_plan(problem, out)
        if wait and (live := folder.live()):
            say(f"already running as {live}")
        elif jobs := command.prepare(problem, plan, out, settings, submit=submit or wait):
            state = f"not submitted; {folder.how_to_submit()}"
            if submit or wait:
                state = f"submitted as {folder.live() or 'a DAG'}"
            if not wait:
                return print(summaries.table([("dag", str(folder.file)), ("jobs", str(jobs)), ("state", state)]))
            say(f"{jobs} job{'s' * (jobs > 1)} {state}; logs in {folder.logs}")
        else:
            return print_closing(out, RunFolder(out).read_summary())
        command.follow(problem, plan, RunFolder(out))
    return print_closing(out, RunFolder(out).read_summary())


def print_closing(out: Path, summary: dict[str, Any]) -> None:
    """Print a finished run's summary, and the warning if it misses its promise."""
    from ..run import summaries

    print(summaries.table(summaries.closing(out, summary)), flush=True)
    for warning in summaries.warnings(summary):
        say(warning)


def status(folder: Folder) -> None:
    """Say what a run has done, what is running and what failed."""
    from ..run import summaries
    from ..run.store import RunFolder
    from ..runners.status import status as describe

    run = RunFolder(folder)
    print(summaries.table(describe(run)), flush=True)
    for warning in summaries.warnings(summary) if (summary := run.read_summary()) else ():
        say(warning)
