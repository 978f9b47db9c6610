"""The driver: plan a run, hand what is unfinished to a runner, and write the bank."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..config.problem import Problem
from ..disk.writing import write_failure
from ..errors import RunError
from ..run.carrying import bring_up_to_date, with_carried
from ..run.checkpoints import Arrays
from ..run.fingerprint import holds_its_bank
from ..run.finishing import finish
from ..run.graph import tasks
from ..run.lock import in_use, locked
from ..run.records import to_arrays
from ..run.stages import PLAN, Plan, Task, run_task
from ..run.store import RunFolder, check_target
from ..system.process import spare_temporary_folder
from ..system.progress import duration, if_long, say, showing
from .dag.folder import DagFolder
from .dag.scripts import collect
from .work import Runner, Work

_LONG_SECONDS = 600


def make_plan(problem: Problem, out: Path | None, *, quiet: bool = False) -> Plan:
    """Return the run's plan, stored or new. Nothing is written, and bad input is refused here at the latest."""
    if out:
        check_target(out, problem)
    stored = RunFolder(out).plan() if out and (out / "run.zarr").exists() else None
    with if_long("planning", quiet=quiet):
        return stored or run_task(problem, PLAN, {})


@contextmanager
def holding(out: Path, problem: Problem) -> Iterator[RunFolder]:
    """Hold the lock of a new or an interrupted run of this problem, which no DAG is building."""
    check_target(out, problem)
    dag = DagFolder(out)
    _refuse_live(dag)  # before the lock, too, so that a refusal leaves the folder as it was
    with locked(out):
        _refuse_live(dag)
        try:
            run = RunFolder.prepared(out, problem)
            collect(dag, run.is_sound)  # what came back as a DAG was being removed
            if not holds_its_bank(out):
                bring_up_to_date(run, problem)
        except OSError as error:
            raise write_failure(out, error) from None
        with spare_temporary_folder(run.scratch):
            yield run


def _refuse_live(dag: DagFolder) -> None:
    if live := dag.live():
        raise in_use(dag.run, live)


@contextmanager
def driving(problem: Problem, plan: Plan, out: Path) -> Iterator[RunFolder]:
    """Hold a run folder with its plan saved. A failure is noted there for `status`."""
    with holding(out, problem) as run:
        run.failure.unlink(missing_ok=True)
        try:
            run.restore_inputs(problem)
            _warn_of_upgrades(problem, run)
            if run.load(PLAN.name) is None and not run.is_outdated:
                run.save(PLAN.name, to_arrays(plan))
            yield run
        except RunError as error:
            with suppress(OSError):  # the failure may be a full disk
                run.failure.write_text(f"{error}\n")
            raise


def _warn_of_upgrades(problem: Problem, run: RunFolder) -> None:
    then, now = run.attributes["versions"], problem.provenance()["versions"]
    changes = [
        f"{name} {then[name]}, not {now[name]}" for name in problem.packages if then.get(name, now[name]) != now[name]
    ]
    if changes and not run.summary.exists():
        say(f"warning: this run began with {' and '.join(changes)}; its bank may differ from one built by either alone")


def unfinished(run: RunFolder, graph: list[Task], *, quiet: bool = False) -> list[Task]:
    """Return the tasks that have no sound checkpoint, and say how many have one, and if any is long."""
    if run.is_outdated:  # and so finished, or it would have been brought up to date
        return []
    pending = [task for task in graph if not run.is_sound(run.store / task.name)]
    for task in pending:
        if (run.store / task.name).exists():
            say(f"warning: the checkpoint of {task.name} is damaged, and will be redone")
    if len(pending) < len(graph) and not quiet:
        say(f"resuming: {len(graph) - len(pending)} of {len(graph)} tasks are already done")
    if (longest := max((task.seconds for task in pending), default=0)) > _LONG_SECONDS and not quiet:
        say(
            f"warning: one task may take {duration(longest)}, and starts over if it is interrupted; "
            "a lower bank.coverage or bank.effort, or a higher tree.split_depth for centers, makes it shorter"
        )
    return pending


def build(
    problem: Problem, plan: Plan, out: Path, runner: Runner, *, validate: bool = True, quiet: bool = False
) -> dict[str, Any]:
    """Run or resume a build, and return its summary."""
    with driving(problem, plan, out) as run:
        problem = with_carried(run, problem) or problem  # they can be damaged only in a run that is finished
        pending = unfinished(run, tasks(problem, plan), quiet=quiet)
        held: dict[str, Arrays] = {}
        if pending:
            with showing("building", sum(task.seconds for task in pending), quiet=quiet) as progress:
                runner(Work(problem, run, pending, progress, held))
        return finish(problem, plan, run, held, validate=validate, quiet=quiet)
