"""Timed builds of treebank, kept so that an interrupted benchmark resumes, and the tables that they go into.

If `TREEBANK_TINY_BENCHMARK` names a scratch folder, every script runs a tiny case, whose figures mean nothing. The
configs are then those of `benchmarks/tiny`, like builds are made only once, and all writing goes to that folder.
"""

import compileall
import json
import os
import re
import shutil
import sys
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TypeVar

from timing import Timing, time_command

import treebank

ROOT = Path(__file__).resolve().parents[1]
_SCRATCH = os.environ.get("TREEBANK_TINY_BENCHMARK")
TINY = bool(_SCRATCH)
WORK = Path(_SCRATCH or ROOT / "benchmarks/work").resolve() / "treebank"
PAGE = ROOT / "docs/benchmark.md"
_SAME_KIND = {"precessing-nsbh": "precessing", "searches/3-ogc-bbh": "observed"}

T = TypeVar("T")


@dataclass(frozen=True)
class Build:
    """A finished run and what it cost."""

    folder: Path
    timing: Timing

    @property
    def summary(self) -> dict:
        return json.loads((self.folder / "summary.json").read_text())

    @property
    def templates(self) -> int:
        return self.summary["templates"]


def size(usual: T, tiny: T) -> T:
    return tiny if TINY else usual


def cases(every: Iterable[T]) -> list[T]:
    """Return all of some cases, or in the tiny case the first alone."""
    return list(every)[: size(None, 1)]


def destination(path: Path) -> Path:
    """Return where to write a file of the repository: there, or in the tiny case to a copy of it."""
    if not TINY:
        return path
    copy = WORK.with_name("repository") / path.resolve().relative_to(ROOT)
    copy.parent.mkdir(parents=True, exist_ok=True)
    if path.exists() and not copy.exists():
        shutil.copy(path, copy)
    return copy


def config(region: str) -> Path:
    """Return a config of `configs/`, or its tiny stand-in. Those that have none of their own share `aligned`."""
    if not TINY:
        return ROOT / f"configs/{region}.toml"
    own = ROOT / f"benchmarks/tiny/{_SAME_KIND.get(region, region)}.toml"
    return own if own.exists() else ROOT / "benchmarks/tiny/aligned.toml"


def _tiny_folder(region: str, *options: str) -> Path:
    """Name a build by what it is, so that all scripts that ask for it share it."""
    words = [config(region).stem, *(each.removeprefix("--set") for each in options)]
    return WORK / re.sub(r"\W+", "-", " ".join(words))[-200:]


def build(region: str, *options: str, name: str = "", workers: int = 1, fresh: bool = False) -> Build:
    """Build a config of `configs/`, unless a timed run of that name is there. A `fresh` one is a first run."""
    folder = WORK / (name or region)
    if TINY:
        folder = _tiny_folder(region, *options, *["fresh"] * fresh, *[f"on {workers}"] * (workers > 1))
    record = folder.with_suffix(".json")
    if not record.exists():
        shutil.rmtree(folder, ignore_errors=True)
        WORK.mkdir(parents=True, exist_ok=True)
        print(f"building {folder.name}", file=sys.stderr)
        command = [sys.executable, "-m", "treebank", "build", config(region), "--out", folder, *options]
        timing = time_command(
            [*command, "--workers", str(workers)],
            cwd=WORK,
            log=folder.with_suffix(".log"),
            env={"PYTHONPATH": str(fresh_installation())} if fresh else None,
            cores=workers,
        )
        record.write_text(json.dumps(asdict(timing)))
    return Build(folder, Timing(**json.loads(record.read_text())))


def untimed_build(region: str, folder: Path, *overrides: str, validate: bool = True) -> Path:
    """Build a config in this process, or finish or find an earlier build of it, and return its folder."""
    folder = _tiny_folder(region, *overrides) if TINY else folder
    treebank.build(config(region), folder, overrides=overrides, validate=validate)
    return folder


def fresh_installation() -> Path:
    """Return a folder with a copy of the packages that has never been run, in the state in which pip leaves them."""
    folder = WORK / "fresh-installation"
    shutil.rmtree(folder, ignore_errors=True)
    for package in (ROOT / "treebank_core", ROOT / "workflow/treebank"):
        shutil.copytree(package, folder / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)
    return folder


def median_build(region: str, runs: int) -> Build:
    """Build a config several times, and return the run of median CPU time."""
    builds = [build(region, name=f"{region}-run-{run}" if run else region) for run in range(runs)]
    return sorted(builds, key=lambda built: built.timing.cpu_seconds)[runs // 2]


def warm_up() -> None:
    """Read the libraries from the disk, and compile any C that was edited, so that no timed run has to."""
    (WORK / "warm-up.json").unlink(missing_ok=True)
    build("quickstart", name="warm-up")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))


def publish(name: str, text: str, page: Path = PAGE) -> None:
    """Print a table, and put it between its two marks in a page."""
    print(text, end="\n\n", flush=True)
    marks = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    updated, found = marks.subn(lambda match: f"{match[1]}{text}\n{match[2]}", page.read_text())
    if not found:
        raise LookupError(f"{page} has no place for {name}")
    destination(page).write_text(updated)
