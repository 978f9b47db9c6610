"""What every runner is given."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from ..config.problem import Problem
from ..run.checkpoints import Arrays
from ..run.records import Record, to_arrays
from ..run.stages import Task, timed_task
from ..run.store import RunFolder, record_of
from ..system.progress import Progress

_MOST_NAMES = 8


@dataclass
class Work:
    """The tasks that a run still needs, each after those it depends on."""

    problem: Problem
    run: RunFolder
    pending: list[Task]
    progress: Progress
    held: dict[str, Arrays] = field(default_factory=dict)  # the results so far, which the merge will need in any case

    def __post_init__(self) -> None:
        self._total = Counter(task.stage for task in self.pending)
        self._done: Counter[str] = Counter()

    def read(self, name: str) -> Arrays:
        """Return the result of a finished task."""
        if name not in self.held:
            self.held[name] = self.run.arrays(name)
        return self.held[name]

    def do(self, task: Task) -> None:
        """Run a task in this process."""
        self.run.note_running(task.name)
        self.finish(task, *compute(self.problem, task, self.read))

    def finish(self, task: Task, result: Arrays, cpu_seconds: float) -> None:
        """Checkpoint a result, and count it."""
        self.held[task.name] = result
        self.run.save(task.name, result, cpu_seconds=cpu_seconds)
        self._done[task.stage] += 1
        self.progress.advance(task.seconds, f"{task.stage} {self._done[task.stage]}/{self._total[task.stage]}")
        if self._done == self._total:
            self.run.note_running("")


Runner = Callable[[Work], None]


@dataclass(frozen=True)
class _Inputs(Mapping[str, Record]):
    """Results that are read when a task asks for them, so that it holds only those that it keeps."""

    names: tuple[str, ...]
    read: Callable[[str], Arrays]

    def __getitem__(self, name: str) -> Record:
        return record_of(name, self.read(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def compute(problem: Problem, task: Task, read: Callable[[str], Arrays]) -> tuple[Arrays, float]:
    """Return a task's result as it is stored, and the CPU seconds that it took, given how to `read` what it needs."""
    result, seconds = timed_task(problem, task, _Inputs(task.needs, read))
    return to_arrays(result), seconds


def some_of(names: list[str]) -> str:
    """List the first few of what may be thousands of names."""
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
