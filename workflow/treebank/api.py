"""The two ways to get a `Bank` in Python."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from .base.progress import say
from .config.problem import load_problem
from .run.store import RunFolder, as_begun, finished_run
from .run.summaries import broken_promise, cautions
from .runners import driver
from .runners.local import on_this_machine
from .uses.arguments import check_whole
from .uses.bank import Bank


def build(
    config: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str],
    *,
    overrides: Sequence[str] = (),
    workers: int = 1,
    validate: bool = True,
    quiet: bool = False,
) -> Bank:
    """Build a bank in the folder `out`, or resume the one there, as `treebank build` does.

    Parameters
    ----------
    config
        A TOML file, or its sections as a dictionary.
    overrides
        Settings as `--set` takes them, such as ``["bank.minimal_match=0.95"]``.
    workers
        More than one starts Dask processes, so a script then needs an ``if __name__ == "__main__":`` guard.
    validate
        Whether to measure the coverage of a centers bank.
    quiet
        Whether to leave out the progress on standard error. A bank that misses its promise still warns.
    """
    check_whole("workers", workers, 1, 1024)
    source = config if isinstance(config, Mapping) else Path(config)
    problem, _ = load_problem(source, [overrides] if isinstance(overrides, str) else overrides)
    problem = as_begun(Path(out), problem)
    plan = driver.make_plan(problem, Path(out))
    runner = partial(on_this_machine, workers)
    summary = driver.build(problem, plan, Path(out), runner, validate=validate, quiet=quiet)
    for caution in cautions(summary):
        say(f"warning: {caution}")
    if warning := broken_promise(summary):
        warnings.warn(warning.removeprefix("WARNING: "), stacklevel=2)
    return Bank(RunFolder(Path(out).absolute()))


def open_bank(path: str | PathLike[str]) -> Bank:
    """Open a finished run, given its folder or its `bank.hdf`."""
    return Bank(finished_run(Path(path).absolute()))
