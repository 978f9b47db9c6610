"""Which tasks can start, and which of them should start first."""

import heapq
from collections import defaultdict

from ..run.stages import Task


class Frontier:
    """The tasks whose needs are met. The one that heads the longest chain of work goes first.

    Each task is given after those that it needs. A need that is not among them counts as met.
    """

    def __init__(self, tasks: list[Task]) -> None:
        self._tasks = {task.name: task for task in tasks}
        self._followers: dict[str, list[str]] = defaultdict(list)
        self._unmet: dict[str, int] = {}
        self._chain: dict[str, float] = {}
        for task in reversed(tasks):
            after = (self._chain[name] for name in self._followers[task.name])
            self._chain[task.name] = task.seconds + max(after, default=0.0)
            needs = {name for name in task.needs if name in self._tasks}
            self._unmet[task.name] = len(needs)
            for name in needs:
                self._followers[name].append(task.name)
        self._ready = sorted((-self._chain[name], name) for name, unmet in self._unmet.items() if not unmet)

    def __bool__(self) -> bool:
        return bool(self._ready)

    @property
    def first(self) -> Task:
        """The task that `pop` would return."""
        return self._tasks[self._ready[0][1]]

    def pop(self) -> Task:
        """Take the task that should start next."""
        return self._tasks[heapq.heappop(self._ready)[1]]

    def done(self, task: Task) -> None:
        """Let in the tasks that waited for this one alone."""
        for name in self._followers[task.name]:
            self._unmet[name] -= 1
            if not self._unmet[name]:
                heapq.heappush(self._ready, (-self._chain[name], name))
