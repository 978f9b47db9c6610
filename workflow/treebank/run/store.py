"""The run folder: `run.zarr` with a checkpoint for each task, `bank.hdf`, `summary.json`, and the driver's lock."""

import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from treebank_core.waves.sensitivity import NoiseCurve

from ..config.given import NOTHING_GIVEN, Given
from ..config.keys import NO_SOURCES, Config
from ..config.problem import Problem
from ..disk.reading import read_log
from ..disk.toml_tables import show, validate
from ..disk.writing import flush_to_disk, replacing
from ..errors import InputError, RunError
from ..formats.hdf import datasets
from ..formats.sniffing import opened_hdf
from ..formats.version import FORMAT_VERSION, check_format_version
from ..system.progress import say
from .checkpoints import (
    BANK,
    METADATA,
    Arrays,
    is_sound,
    read_attributes,
    read_checkpoint,
    task_label,
    write_checkpoint,
    write_group,
)
from .fingerprint import holds_its_bank
from .idle_keys import SIZE_LIMIT, idle_keys
from .lock import LOCK, holder
from .old_formats import read_format_3
from .records import Record, from_arrays, to_arrays
from .stages import PLAN, Plan, result_type

# The groups with a run's inputs: its noise curve, the rows that its config names, and an earlier release's templates.
NOISE, GIVEN, CARRIED = "noise", "given", "carried"
_SCRATCH = ".treebank-scratch"


class RunFolder:
    """A folder that treebank made. Anyone may read it; only the holder of its lock writes checkpoints."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.store, self.bank, self.summary = path / "run.zarr", path / "bank.hdf", path / "summary.json"
        self.coverage, self.failure, self.scratch = path / "coverage.csv", path / "failure.txt", path / _SCRATCH
        self.attributes = _read_attributes(path)

    @classmethod
    def prepared(cls, path: Path, problem: Problem) -> Self:
        """Open a new or an interrupted run of this problem, for the holder of its lock."""
        shutil.rmtree(path / _SCRATCH, ignore_errors=True)
        (path / _SCRATCH).mkdir()
        if not (path / "run.zarr").exists():
            _create_store(path, problem)
        run = cls(path)
        run.check_same(problem)
        return run

    @property
    def is_outdated(self) -> bool:
        """Whether an earlier release wrote the checkpoints, which are no use to today's tasks. Its bank is sound."""
        return bool(self.attributes["format_version"] < FORMAT_VERSION)

    def write_attributes(self, attributes: dict[str, Any]) -> None:
        """Replace the attributes of the whole store in one step."""
        partial = self.scratch / "attributes"
        shutil.rmtree(partial, ignore_errors=True)
        write_group(partial, attributes)
        flush_to_disk(partial / METADATA)
        (partial / METADATA).replace(self.store / METADATA)
        self.attributes = attributes

    def write_inputs(self, problem: Problem) -> None:
        """Store the noise curve and the given rows."""
        _write_inputs(self.store, problem, self.scratch)

    @cached_property
    def problem(self) -> Problem:
        """The config and the inputs that the run was begun with."""
        noise, given = self._inputs()
        if noise is None or given is None:
            raise InputError(f"the inputs in {self.store} are damaged; run the build command again to restore them")
        in_band = NoiseCurve(noise["frequency"], noise["psd"])
        return Problem(self.config, in_band, NoiseCurve(*noise["whole"]) if "whole" in noise else in_band, given)

    def _inputs(self) -> tuple[Arrays | None, Given | None]:
        noise = self._input(NOISE)
        if not self.attributes.get("given_checksums"):
            return noise, NOTHING_GIVEN
        given = self._input(GIVEN)
        return noise, None if given is None else from_arrays(Given, given)

    def _input(self, name: str) -> Arrays | None:
        return read_checkpoint(self.store / name, name) or read_format_3(self.store / name, name)

    @cached_property
    def config(self) -> Config:
        """The resolved config."""
        config = validate(Config, self.attributes["config"], str(self.store))
        return config.changed("bank", sources=NO_SOURCES) if self.predates_sources else config

    @property
    def predates_sources(self) -> bool:
        """Whether the run was begun in format 1, which had no likely sources, and so goes on without them."""
        return bool(self.attributes.get("begun_in_format", self.attributes["format_version"]) == 1)

    def changes(self, problem: Problem) -> dict[str, str]:
        """Describe each key that has another value than the run began with."""
        stored = self.config.flat()
        return {
            key: f"{key} was {show(stored[key])} and is now {show(value)}"
            for key, value in problem.config.flat().items()
            if stored[key] != value
        }

    def check_same(self, problem: Problem) -> None:
        """Refuse a config or curve that means another bank. The same curve, banks and list may be in other files."""
        same_curve = self.attributes["noise_checksum"] == problem.noise_checksum
        then, now = self.attributes.get("given_checksums", {}), problem.given.checksums()
        both = then.keys() & now.keys()
        free = both | idle_keys(problem)
        changes = [
            change
            for key, change in self.changes(problem).items()
            if key not in free and not (same_curve and key.startswith("noise."))
        ]
        changes += [
            f"{key} gives other rows than before" for key in sorted(both) if not self._has_same_rows(key, problem)
        ]
        if not same_curve and not any(change.startswith("waveform.f_") for change in changes):
            source = problem.config.noise.file or problem.config.noise.model
            changes.append(f"the noise curve ({source}) has other values than before")
        if changes:
            raise InputError(
                f"{self.path} holds a run with other settings: {'; '.join(changes)}. "
                "Restore them to resume, or give another --out folder"
            )

    def _has_same_rows(self, key: str, problem: Problem) -> bool:
        """Compare the rows that a key gives with the run's, but not the models that stand in for ones that they name.

        A later release may be able to make such a model.
        """
        now, kept = problem.given.checksums()[key], problem.given.kept
        if self.attributes["given_checksums"][key] == now:
            return True
        stored = self._inputs()[1]
        if stored is None or len(stored.kept) != len(kept):
            return False
        return replace(stored, kept=replace(stored.kept, made=kept.made)).checksums()[key] == now

    @property
    def inputs(self) -> list[str]:
        """What every job needs of `run.zarr`."""
        present = {NOISE: True, GIVEN: self.attributes.get("given_checksums"), CARRIED: self.attributes.get(CARRIED)}
        return [METADATA, *(name for name in present if present[name]), PLAN.name]

    def label(self, name: str) -> str:
        """Return the label in the checksum of a task's checkpoint."""
        return task_label(self.attributes["run_id"], name)

    def save(self, name: str, result: Arrays, **notes: Any) -> None:
        """Checkpoint a task's result."""
        write_checkpoint(self.store / name, result, self.label(name), self.scratch, **notes)

    def load(self, name: str) -> Arrays | None:
        """Return a task's result, or None if it must be computed."""
        return None if self.is_outdated else read_checkpoint(self.store / name, self.label(name))

    def is_sound(self, checkpoint: Path) -> bool:
        """Tell whether a folder, in the store or outside, holds this run's result of that name, in the run's format."""
        label = self.label(checkpoint.name)
        return read_format_3(checkpoint, label) is not None if self.is_outdated else is_sound(checkpoint, label)

    def save_bank(self, path: Path) -> None:
        """Copy the numeric datasets of a bank's file to the group `bank`."""
        with opened_hdf(path) as file:
            self.save(
                BANK, {name: each for name, each in datasets(file).items() if np.issubdtype(each.dtype, np.number)}
            )

    def restore_bank(self) -> None:
        """Write the group `bank` of a finished run again if it is missing or damaged."""
        if not self.is_outdated and not self.is_sound(self.store / BANK):
            say(f"warning: {self.store / BANK} is missing or damaged, and is written again from {self.bank.name}")
            self.save_bank(self.bank)

    def plan(self) -> Plan | None:
        """Return the run's plan, if it is stored."""
        arrays = self.load(PLAN.name)
        return record_of(PLAN.name, arrays) if arrays else None

    def restore_inputs(self, problem: Problem) -> None:
        """Write the noise curve and the given rows again if a copy is damaged."""
        if any(each is None for each in self._inputs()):
            self.write_inputs(problem)

    def has(self, name: str) -> bool:
        """Tell whether a checkpoint is there, without checking its content."""
        return (self.store / name / METADATA).exists()

    def notes(self, name: str) -> dict[str, Any]:
        """Return what was saved beside a task's result, such as its `cpu_seconds`."""
        return read_attributes(self.store / name)

    def arrays(self, name: str) -> Arrays:
        """Return the checkpoint of a task that must have finished."""
        result = self.load(name)
        if result is None:
            raise damaged(self.store / name)
        return result

    def result(self, name: str) -> Record:
        """Return the result of a task that must have finished."""
        return record_of(name, self.arrays(name))

    def read_summary(self) -> dict[str, Any]:
        """Return `summary.json`, or nothing if the run is not finished."""
        return _read_json(self.summary)

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        """Write `summary.json`."""
        with replacing(self.summary) as partial:
            partial.write_text(json.dumps(summary, indent=2) + "\n")

    def driver(self) -> str | None:
        """Name the process that holds the lock, if one does."""
        return holder(self.path)

    def note_running(self, what: str) -> None:
        """Tell `status` what the driver is doing."""
        with suppress(OSError):
            (self.scratch / "running.txt").write_text(what)

    def running(self) -> str:
        """Return what the driver last said that it was doing."""
        return read_log(self.scratch / "running.txt")


def damaged(checkpoint: Path) -> RunError:
    """Report a checkpoint that is needed and cannot be used."""
    return RunError(f"{checkpoint} is missing or damaged; `treebank build` or `treebank dag` will redo it")


def record_of(name: str, arrays: Arrays) -> Record:
    """Return a task's result as the kind of record that the task made."""
    return from_arrays(result_type(name), arrays)


@dataclass(frozen=True)
class Inputs(Mapping[str, Record]):
    """Results that are read when a task asks for them, so that it holds only those that it keeps."""

    names: tuple[str, ...]
    read: Callable[[str], Arrays]

    def __getitem__(self, name: str) -> Record:
        return record_of(name, self.read(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def as_begun(path: Path | None, problem: Problem) -> Problem:
    """Return the problem to resume a run with.

    A default that is newer than the run does not apply to it. A key that cannot change the bank keeps the value that
    the run began with, since its checkpoints and its verdict may depend on that.
    """
    if not (path and os.path.exists(path / "run.zarr")):
        return problem
    run = RunFolder(path)
    if run.predates_sources and "sources" not in problem.config.bank.model_fields_set:
        problem = replace(problem, config=problem.config.changed("bank", sources=NO_SOURCES))
    run.check_same(problem)
    idle = {key: change for key, change in run.changes(problem).items() if key in idle_keys(problem)}
    if idle:
        say(f"note: {'; '.join(idle.values())}. That cannot change the bank, and the run stays as it was begun")
    for section, key in (key.split(".") for key in idle.keys() - {SIZE_LIMIT}):  # a new plan must heed the limit
        then = getattr(getattr(run.config, section), key)
        problem = replace(problem, config=problem.config.changed(section, **{key: then}))
    return problem


def check_target(path: Path, problem: Problem) -> None:
    """Refuse an --out folder unless it is new, empty, or a run of this problem."""
    try:
        if (path / "run.zarr").exists():
            RunFolder(path).check_same(problem)
        elif path.exists() and not path.is_dir():
            raise InputError(f"--out {path} is a file; give a new or an empty folder")
        elif path.exists() and (others := sorted({entry.name for entry in path.iterdir()} - {LOCK, _SCRATCH})):
            raise InputError(
                f"--out {path} is not a treebank run, and holds {others[0]}; give a new or an empty folder"
            )
    except OSError as error:
        raise InputError(f"--out {path} cannot be used: {error.strerror}; give another folder") from None


def _write_inputs(store: Path, problem: Problem, scratch: Path) -> None:
    whole = np.array([problem.whole_noise.frequency, problem.whole_noise.psd])
    write_checkpoint(store / NOISE, to_arrays(vars(problem.noise) | {"whole": whole}), NOISE, scratch)
    if problem.given.checksums():
        write_checkpoint(store / GIVEN, to_arrays(problem.given), GIVEN, scratch)


def _create_store(path: Path, problem: Problem) -> None:
    partial = path / _SCRATCH / "run.zarr"
    attributes = {"creator": "treebank", "run_id": uuid.uuid4().hex, **problem.provenance()}
    attributes["given_checksums"] = problem.given.checksums()
    write_group(partial, attributes)
    _write_inputs(partial, problem, path / _SCRATCH)
    flush_to_disk(partial / METADATA)  # the one file that cannot be made again
    partial.rename(path / "run.zarr")


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _read_attributes(path: Path) -> dict[str, Any]:
    attributes = read_attributes(path / "run.zarr")
    if attributes.get("creator") != "treebank":
        fault = "it has no readable run.zarr of ours" if os.path.exists(path) else "it does not exist"
        fix = ", or a new folder to build in" if os.path.exists(path / "run.zarr") else ""
        raise InputError(f"{path} is not a treebank run: {fault}; give the --out folder of a build{fix}")
    check_format_version(path, attributes.get("format_version"))
    return attributes


def run_of(path: Path) -> RunFolder:
    """Return the run of a folder or of its `bank.hdf`."""
    return RunFolder(path.parent if path.name == "bank.hdf" and not path.is_dir() else path)


def finished_run(path: Path) -> RunFolder:
    """Return the same, if that bank is written and unchanged. That takes a reading of the whole file."""
    run = run_of(path)
    if not holds_its_bank(run.path):
        state = "is not the bank that summary.json describes" if run.bank.exists() else "does not exist"
        raise InputError(f"{run.bank} {state}; run the build command again to finish it")
    return run
