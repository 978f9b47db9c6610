"""What the shape of the graph says: which tasks can start, which are urgent, and how many can run at once."""

from collections import defaultdict
from math import ceil
from statistics import fmean

from ...run.stages import Task

_DRIVER_SECONDS = 0.04  # that the driver takes to submit a task and to checkpoint its result


class Frontier:
    """Hands out each task once all that it needs is done. A need that is not among the tasks counts as met."""

    def __init__(self, tasks: list[Task]) -> None:
        names = {task.name for task in tasks}
        self._unmet = {task.name: names.intersection(task.needs) for task in tasks}
        self._followers: dict[str, list[Task]] = defaultdict(list)
        for task in tasks:
            for name in self._unmet[task.name]:
                self._followers[name].append(task)
        self.first = [task for task in tasks if not self._unmet[task.name]]

    def done(self, task: Task) -> list[Task]:
        """Return the tasks that waited for this one alone."""
        for follower in self._followers[task.name]:
            self._unmet[follower.name].remove(task.name)
        return [follower for follower in self._followers[task.name] if not self._unmet[follower.name]]


def longest_chains(tasks: list[Task]) -> dict[str, float]:
    """Return the estimated seconds from each task's start to the end of the run, if workers are never short.

    Each task is given after those that it needs.
    """
    after: dict[str, float] = defaultdict(float)
    for task in reversed(tasks):
        for name in task.needs:
            after[name] = max(after[name], task.seconds + after[task.name])
    return {task.name: task.seconds + after[task.name] for task in tasks}


def useful_workers(tasks: list[Task]) -> int:
    """Return how many workers the tasks can keep busy. A driver cannot feed any number with short tasks."""
    depth: dict[str, int] = {}
    waves = defaultdict(list)  # the seconds of tasks that need only earlier waves
    for task in tasks:
        depth[task.name] = 1 + max((depth.get(name, 0) for name in task.needs), default=0)
        waves[depth[task.name]].append(task.seconds)
    return max([1, *(min(len(wave), ceil(fmean(wave) / _DRIVER_SECONDS)) for wave in waves.values())])
