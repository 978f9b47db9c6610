"""Timed builds of treebank, kept so that an interrupted benchmark resumes, and the tables that they go into."""

import json
import re
import shutil
import sys
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from timing import Timing, time_command

ROOT = Path(__file__).resolve().parents[1]
WORK = ROOT / "benchmarks/work/treebank"
PAGE = ROOT / "docs/benchmark.md"
CENTERS = ("--set", "bank.placement=centers", "--no-validate")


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


def config(region: str) -> Path:
    return ROOT / f"configs/{region}.toml"


def build(region: str, *options: str, name: str = "", workers: int = 1, cold: bool = False) -> Build:
    """Build a config of `configs/`, unless a timed run of that name is there. A `cold` run compiles everything."""
    folder = WORK / (name or region)
    record = folder.with_suffix(".json")
    if not record.exists():
        cache = WORK / "cold-cache"
        for stale in (folder, cache):
            shutil.rmtree(stale, ignore_errors=True)
        WORK.mkdir(parents=True, exist_ok=True)
        print(f"building {folder.name}", file=sys.stderr)
        command = [sys.executable, "-m", "treebank", "build", config(region), "--out", folder, *options]
        timing = time_command(
            [*command, "--workers", str(workers)],
            cwd=WORK,
            log=folder.with_suffix(".log"),
            env={"NUMBA_CACHE_DIR": str(cache)} if cold else None,
            cores=workers,
        )
        record.write_text(json.dumps(asdict(timing)))
    return Build(folder, Timing(**json.loads(record.read_text())))


def median_build(region: str, runs: int) -> Build:
    """Build a config several times, and return the run of median CPU time."""
    builds = [build(region, name=f"{region}-run-{run}" if run else region) for run in range(runs)]
    return sorted(builds, key=lambda built: built.timing.cpu_seconds)[runs // 2]


def warm_up() -> None:
    """Fill numba's cache, so that no timed run but the cold one compiles."""
    (WORK / "warm-up.json").unlink(missing_ok=True)
    build("quickstart", name="warm-up")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))


def publish(name: str, text: str) -> None:
    """Print a table, and put it between its two marks in the benchmark's page."""
    print(text, end="\n\n", flush=True)
    marks = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    page, found = marks.subn(lambda match: f"{match[1]}{text}\n{match[2]}", PAGE.read_text())
    if not found:
        raise LookupError(f"{PAGE} has no place for {name}")
    PAGE.write_text(page)
