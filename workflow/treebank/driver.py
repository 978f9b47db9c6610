"""The driver: plan a run, hand what is unfinished to a runner, and write the bank."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from treebank_core.coordinates import BINARY_COLUMNS
from treebank_core.strips import BOUNDARY, FLOOR, POPULATIONS

from .errors import RunError
from .formats.hdf import bank_columns, read_columns, write_hdf
from .problem import Problem
from .progress import say, showing
from .runners.common import Runner, Work, timed_task
from .stages import PLAN, Arrays, Task, merge_task, run_task, tasks
from .store import RunFolder, check_target
from .validation import coverage_figures, draw_signals, score

CHECK_SIGNALS = 1000  # in the closing check of a centers bank


def make_plan(problem: Problem, out: Path) -> Arrays:
    """Return the run's plan, stored or new. Nothing is written, and bad input is refused here at the latest."""
    check_target(out, problem)
    stored = RunFolder(out).load(PLAN.name) if (out / "run.zarr").exists() else None
    return stored or run_task(problem, PLAN, {})


@contextmanager
def driving(problem: Problem, plan: Arrays, out: Path) -> Iterator[RunFolder]:
    """Hold a run folder with its plan saved. A failure is noted there for `status`."""
    with RunFolder.drive(out, problem) as run:
        run.failure.unlink(missing_ok=True)
        try:
            run.restore_noise(problem)
            _warn_of_upgrades(problem, run)
            if run.load(PLAN.name) is None:
                run.save(PLAN.name, plan)
            yield run
        except RunError as error:
            with suppress(OSError):  # the failure may be a full disk
                run.failure.write_text(f"{error}\n")
            raise


def _warn_of_upgrades(problem: Problem, run: RunFolder) -> None:
    then, now = run.attributes["versions"], problem.provenance()["versions"]
    changes = [
        f"{name} {then[name]}, not {now[name]}" for name in ("gw-treebank", "lalsuite") if then[name] != now[name]
    ]
    if changes and not run.summary.exists():
        say(f"warning: this run began with {' and '.join(changes)}; its bank may differ from one built by either alone")


def unfinished(run: RunFolder, graph: list[Task]) -> list[Task]:
    """Return the tasks that have no sound checkpoint."""
    pending = [task for task in graph if run.load(task.name) is None]
    for task in pending:
        if (run.store / task.name).exists():
            say(f"warning: the checkpoint of {task.name} is damaged, and will be redone")
    return pending


def build(
    problem: Problem, plan: Arrays, out: Path, runner: Runner, *, validate: bool = True, quiet: bool = False
) -> dict[str, Any]:
    """Run or resume a build, and return its summary."""
    with driving(problem, plan, out) as run:
        graph = tasks(problem, plan)
        pending = unfinished(run, graph)
        if len(pending) < len(graph) and not quiet:
            say(f"resuming: {len(graph) - len(pending)} of {len(graph)} tasks are already done")
        if pending:
            with showing("building", sum(task.seconds for task in pending), quiet=quiet) as progress:
                runner(Work(problem, run, pending, progress))
        return finish(problem, plan, run, validate=validate, quiet=quiet)


def finish(
    problem: Problem, plan: Arrays, run: RunFolder, *, validate: bool = True, quiet: bool = False
) -> dict[str, Any]:
    """Once every task is done: write the bank unless it is there, check a centers bank, and return the summary."""
    summary = run.read_summary()
    if not bank_is_sound(run):
        if summary and run.bank.exists():
            aside = run.bank.rename(run.path / f"bank-changed-{_file_checksum(run.bank)[:8]}.hdf")
            say(f"warning: {run.bank} has changed since it was written; it is kept as {aside.name}, and written anew")
        summary = _write_bank(problem, plan, run)
        run.write_summary(summary)
    if validate and summary["coverage"] is None:
        summary["coverage"] = _check_centers(problem, run, quiet)
        run.write_summary(summary)
    return summary


def bank_is_sound(run: RunFolder) -> bool:
    """Tell whether `bank.hdf` is the file that the summary describes."""
    return run.bank.exists() and run.read_summary().get("bank_checksum") == _file_checksum(run.bank)


def _write_bank(problem: Problem, plan: Arrays, run: RunFolder) -> dict[str, Any]:
    merge = merge_task(problem, plan)
    merged, merge_seconds = timed_task(problem, merge, run.results(merge.needs))
    columns = bank_columns(problem.model, merged["binaries"], merged["bounds"], merged["path"])
    coverage = _measured_coverage(problem, merged) if "signals" in merged else None
    write_hdf(run.bank, columns, problem.provenance() | ({"coverage": coverage} if coverage else {}))
    seconds = {merge.stage: merge_seconds}
    for task in tasks(problem, plan):
        seconds[task.stage] = seconds.get(task.stage, 0.0) + run.notes(task.name).get("cpu_seconds", 0.0)
    return {
        "templates": len(merged["binaries"]),
        "placement": problem.config.bank.placement,
        "coverage": coverage,
        "cpu_seconds": {stage: round(value, 2) for stage, value in seconds.items()},
        "bank_checksum": _file_checksum(run.bank),
        **problem.provenance(),
    }


def _measured_coverage(problem: Problem, merged: Arrays) -> dict[str, Any]:
    bank, found = problem.config.bank, merged["fitting_factor"]
    populations = {}
    for number, name in enumerate(POPULATIONS):
        rows = merged["population"] == number
        populations[name] = coverage_figures(merged["signals"][rows], found[rows], bank.minimal_match)
    covered = all(populations[name]["covered_at_least"] >= bank.coverage for name in POPULATIONS[:BOUNDARY])
    return {"promise_kept": bool(covered and found.min() >= bank.minimal_match - FLOOR), "populations": populations}


def _check_centers(problem: Problem, run: RunFolder, quiet: bool) -> dict[str, Any]:
    bank = problem.config.bank
    templates = np.column_stack(list(read_columns(run.bank, BINARY_COLUMNS).values()))
    signals = draw_signals(problem, CHECK_SIGNALS, bank.seed)
    found = score(problem, templates, signals, quiet=quiet).recovery.fitting_factor
    figures = coverage_figures(signals, found, bank.minimal_match)
    kept = figures["covered"] >= bank.coverage and figures["worst"] >= bank.minimal_match - FLOOR
    return {"promise_kept": kept, "populations": {"log_mass": figures}}


def _file_checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
