"""What every runner is given."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from ..config.problem import Problem
from ..run.checkpoints import Arrays
from ..run.records import to_arrays
from ..run.stages import Task, timed_task
from ..run.store import Inputs, RunFolder
from ..system.progress import Progress

_MOST_NAMES = 8
_HELD_BYTES = 64e6  # of results, which spares a small run all reading; a large one has long tasks, and hardly gains


@dataclass
class Work:
    """The tasks that a run still needs, each after those it depends on."""

    problem: Problem
    run: RunFolder
    pending: list[Task]
    progress: Progress
    held: dict[str, Arrays] = field(default_factory=dict)  # the results that were last made or read, the oldest first

    def __post_init__(self) -> None:
        self._total = Counter(task.stage for task in self.pending)
        self._done: Counter[str] = Counter()
        self._held_bytes = sum(map(bytes_of, self.held.values()))

    def read(self, name: str) -> Arrays:
        """Return the result of a finished task."""
        result = self.held[name] if name in self.held else self.run.arrays(name)
        self._hold(name, result)
        return result

    def _hold(self, name: str, result: Arrays) -> None:
        self._held_bytes += bytes_of(result) - bytes_of(self.held.pop(name, {}))
        self.held[name] = result
        while self._held_bytes > _HELD_BYTES:
            self._held_bytes -= bytes_of(self.held.pop(next(iter(self.held))))

    def do(self, task: Task) -> None:
        """Run a task in this process."""
        self.run.note_running(task.name)
        self.finish(task, *compute(self.problem, task, self.read))

    def finish(self, task: Task, result: Arrays, cpu_seconds: float) -> None:
        """Checkpoint a result, and count it."""
        self._hold(task.name, result)
        self.run.save(task.name, result, cpu_seconds=cpu_seconds)
        self._done[task.stage] += 1
        self.progress.advance(task.seconds, f"{task.stage} {self._done[task.stage]}/{self._total[task.stage]}")
        if self._done == self._total:
            self.run.note_running("")


Runner = Callable[[Work], None]


def bytes_of(result: Arrays) -> int:
    """Return the memory that a result takes."""
    return sum(array.nbytes for array in result.values())


def compute(problem: Problem, task: Task, read: Callable[[str], Arrays]) -> tuple[Arrays, float]:
    """Return a task's result as it is stored, and the CPU seconds that it took, given how to `read` what it needs."""
    result, seconds = timed_task(problem, task, Inputs(task.needs, read))
    return to_arrays(result), seconds


def some_of(names: list[str]) -> str:
    """List the first few of what may be thousands of names."""
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
