"""Packing tasks into jobs that are long enough to be worth scheduling."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from ...run.stages import Task

_FEW = 4  # more tasks than this that become ready at once are better spread over jobs


@dataclass(frozen=True)
class Batch:
    """Tasks that one job runs in turn."""

    tasks: list[Task]

    @property
    def name(self) -> str:
        """The name of the job, which is that of its first task."""
        return self.tasks[0].name

    @property
    def seconds(self) -> float:
        """The estimated time of all its tasks."""
        return sum(task.seconds for task in self.tasks)

    @property
    def needs(self) -> list[str]:
        """The results that must come from outside."""
        return sorted({name for task in self.tasks for name in task.needs} - {task.name for task in self.tasks})


def pack(tasks: list[Task], seconds: float) -> list[Batch]:
    """Pack tasks into batches of at most so many seconds, each after those it needs. A longer task goes alone.

    Batches are made in rounds, and need only those of earlier rounds, so none form a loop. A batch takes ready tasks in
    their order, which is that of neighbors, and with them the tasks that wait for nothing else: a run of even tiles
    brings the odd ones between them. That leaves little for the next round, and each round must wait in the queue.
    """
    place = {task.name: at for at, task in enumerate(tasks)}
    unmet, followers = [0] * len(tasks), defaultdict(list)
    for at, task in enumerate(tasks):
        for need in {place[name] for name in task.needs if name in place}:
            unmet[at] += 1
            followers[need].append(at)

    def fill(ready: list[int], room: float) -> list[int]:
        """Take one batch from the end of the ready tasks."""
        taken: list[int] = []
        met: Counter[int] = Counter()
        while ready and (not taken or tasks[ready[-1]].seconds <= room):
            due = [ready.pop()]
            room -= tasks[due[0]].seconds
            for at in due:
                met.update(followers[at])
                freed = [other for other in followers[at] if met[other] == unmet[other]]
                if len(freed) <= _FEW and (more := sum(tasks[other].seconds for other in freed)) <= room:
                    due += freed
                    room -= more
            taken += due
        return taken

    def cut(left: list[int], room: float) -> list[list[int]]:
        """Make one round."""
        ready, parts = [at for at in reversed(left) if not unmet[at]], []
        while ready:
            parts.append(fill(ready, room))
        return parts

    batches: list[Batch] = []
    left = list(range(len(tasks)))
    while left:
        if sum(tasks[at].seconds for at in left) <= seconds:
            return [*batches, Batch([tasks[at] for at in left])]
        parts = cut(left, seconds)
        times = [tasks[at].seconds for part in parts for at in part]
        even = cut(left, min(sum(times) / len(parts) + 2 * max(times), seconds))  # a round lasts as its longest job
        parts = even if len(even) == len(parts) else parts
        batches += [Batch([tasks[at] for at in part]) for part in parts]
        packed = {at for part in parts for at in part}
        for at in packed:
            for other in followers[at]:
                unmet[other] -= 1
        left = [at for at in left if at not in packed]
    return batches
