"""The state of a run folder, whichever runner began it."""

from collections import Counter

from .driver import bank_is_sound
from .stages import PLAN, tasks
from .store import RunFolder
from .summaries import Lines, closing


def status(run: RunFolder) -> Lines:
    """Describe a run, finished or not."""
    driver, finished = run.driver(), bank_is_sound(run)
    if driver:
        state = f"running, driven by {driver}"
    elif finished:
        state = "finished"
    else:
        state = f"{'failed' if run.failure.exists() else 'interrupted'}; the same command again resumes it"
    lines = [("state", state)]
    if plan := run.load(PLAN.name):
        graph = tasks(run.problem, plan)
        done = Counter(task.stage for task in graph if run.has(task.name))
        totals = Counter(task.stage for task in graph)
        lines += [(stage, f"{done[stage]} of {total} tasks done") for stage, total in totals.items()]
    if run.failure.exists():
        lines.append(("failure", run.failure.read_text(errors="replace").strip()))
    return lines + (closing(run.path, run.read_summary()) if finished else [])
