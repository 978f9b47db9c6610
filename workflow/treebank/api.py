"""The two ways to get a `Bank` in Python."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from .config.problem import load_problem
from .finished.arguments import check_whole
from .finished.bank import Bank
from .run.store import RunFolder, as_begun, finished_run
from .run.summaries import broken_promise, cautions
from .runners import driver
from .runners.local import on_this_machine
from .system.progress import say


def build(
    config: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str],
    *,
    overrides: Sequence[str] = (),
    workers: int = 1,
    validate: bool = True,
    quiet: bool = False,
) -> Bank:
    """Build a bank in a folder, or resume the build that is there, as `treebank build` does.

    Parameters
    ----------
    config : path or mapping
        A TOML file, or its sections as a dictionary, such as ``{"region": {"mass1": [20, 60], "mass2": [20, 60]}}``.
        A path inside a file is relative to that file's folder, and one in a dictionary to the working folder.
    out : path
        The run folder. It must be new, empty, or a run of the same config and noise curve.
    overrides : sequence of str, optional
        Keys to change, as `--set` takes them, such as ``["bank.minimal_match=0.95"]``.
    workers : int, default 1
        The number of processes, up to 1,024. More than one starts Dask workers, so a script then needs an
        ``if __name__ == "__main__":`` guard. The bank is the same for any number.
    validate : bool, default True
        Whether to measure the coverage of a bank of centers. An optimized bank is always measured.
    quiet : bool, default False
        Whether to leave out the progress on standard error. Warnings are still given.

    Returns
    -------
    Bank
        The finished bank. It is also on disk, as ``bank.hdf`` in `out`.

    Raises
    ------
    InputError
        If the config, a file that it names, or the folder cannot be used.
    RunError
        If the run fails after it began. Calling `build` again resumes it.

    Warns
    -----
    UserWarning
        If the bank misses its promise: that a share ``bank.coverage`` of the region's signals reach
        ``bank.minimal_match``, and none falls more than 0.04 under it. The bank is returned all the same.
    """
    check_whole("workers", workers, 1, 1024)
    source = config if isinstance(config, Mapping) else Path(config)
    problem, _ = load_problem(source, [overrides] if isinstance(overrides, str) else overrides)
    problem = as_begun(Path(out), problem)
    plan = driver.make_plan(problem, Path(out), quiet=quiet)
    runner = partial(on_this_machine, workers)
    summary = driver.build(problem, plan, Path(out), runner, validate=validate, quiet=quiet)
    for caution in cautions(summary):
        say(f"warning: {caution}")
    if warning := broken_promise(summary):
        warnings.warn(warning.removeprefix("WARNING: "), stacklevel=2)
    return Bank(RunFolder(Path(out).absolute()))


def open_bank(path: str | PathLike[str]) -> Bank:
    """Open the bank of a finished build.

    Parameters
    ----------
    path : path
        The run folder, or the ``bank.hdf`` in it. An export, or another builder's bank, cannot be opened.

    Returns
    -------
    Bank
        The bank, with its templates read into memory. Over ten million are read only when they are first used.

    Raises
    ------
    InputError
        If the folder is not a treebank run, the run is not finished, or its ``bank.hdf`` has been changed.
    """
    return Bank(finished_run(Path(path).absolute()))
