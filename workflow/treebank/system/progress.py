"""Progress and warnings on standard error: a bar on a terminal, plain lines anywhere else."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_EARLY = 0.05  # until this share is done, start-up would swamp an estimate of the time left
_LINE_INTERVAL = 5.0  # seconds between plain lines at first; it grows so that a long run's log stays short
_LONGEST_SILENCE = 15.0  # seconds after which a line is printed although no task has ended; it grows likewise
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class Progress:
    """Work done out of a total, in any unit."""

    def __init__(self, title: str, total: float, quiet: bool, bar: Any = None) -> None:
        self._title, self._total, self._quiet, self._bar = title, max(total, 1e-9), quiet, bar
        self._done, self._detail = 0.0, ""
        self._began = self._last_line = time.monotonic()

    def advance(self, amount: float, detail: str = "") -> None:
        """Count some work as done."""
        self._done, self._detail = min(self._done + amount, self._total), detail
        now, share = time.monotonic(), self._done / self._total
        left = f"about {duration((now - self._began) * (1 - share) / share)} left" if share > _EARLY else ""
        finished = share > 1 - 1e-9
        state = ", ".join(filter(None, [detail, f"took {duration(now - self._began)}" if finished else left]))
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=self._done, state=state)
        elif not self._quiet and (finished or now - self._last_line > max(_LINE_INTERVAL, (now - self._began) / 20)):
            self._last_line = now
            say(f"{self._title}: {share:.0%}, {state}")

    def keep_talking(self, stop: threading.Event) -> None:
        """Until `stop` is set, say now and then that a long step is still at work."""
        while not stop.wait(_LONGEST_SILENCE / 10):
            now = time.monotonic()
            if now - self._last_line > max(_LONGEST_SILENCE, (now - self._began) / 10):
                self._last_line = now
                state = ", ".join(filter(None, [self._detail, f"still at work after {duration(now - self._began)}"]))
                say(f"{self._title}: {self._done / self._total:.0%}, {state}")


@contextmanager
def showing(title: str, total: float, *, quiet: bool = False) -> Iterator[Progress]:
    """Show the progress of a block of work."""
    if quiet:
        yield Progress(title, total, quiet)
        return
    if not sys.stderr.isatty():
        lines = Progress(title, total, quiet)
        with _alongside(lines.keep_talking):
            yield lines
        return
    from rich import console, progress

    columns = (
        progress.SpinnerColumn(),
        title,
        progress.BarColumn(bar_width=20),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[state]}", markup=False),
    )
    with progress.Progress(*columns, console=console.Console(stderr=True), refresh_per_second=4) as bar:
        bar.add_task(title, total=max(total, 1e-9), state="")
        yield Progress(title, total, quiet, bar)


@contextmanager
def if_long(title: str, *, quiet: bool = False) -> Iterator[None]:
    """Say now and then that a block of work goes on, where its end cannot be foreseen. A short one says nothing."""
    began = time.monotonic()

    def talk(stop: threading.Event) -> None:
        while not stop.wait(max(_LONGEST_SILENCE, (time.monotonic() - began) / 10)) and not quiet:
            say(f"{title}: still at work after {duration(time.monotonic() - began)}")

    with _alongside(talk):
        yield


@contextmanager
def _alongside(talk: Callable[[threading.Event], None]) -> Iterator[None]:
    """Run a function in a thread of its own, and set the event that it is given when the block ends."""
    stop = threading.Event()
    talker = threading.Thread(target=talk, args=(stop,), daemon=True)
    talker.start()
    try:
        yield
    finally:
        stop.set()
        talker.join()


def say(line: str) -> None:
    """Print a line that is not a result."""
    if (lines := _collected.get()) is None:
        print(line, file=sys.stderr, flush=True)
    else:
        lines.append(line)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Yield a list that gets what this thread says in a block, which is then not printed."""
    lines: list[str] = []
    token = _collected.set(lines)
    try:
        yield lines
    finally:
        _collected.reset(token)


def duration(seconds: float) -> str:
    """Write a time as a person would say it."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def size(count: float) -> str:
    """Write a number of bytes."""
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"
