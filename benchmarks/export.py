"""Measure exports and halves: `python benchmarks/export.py [formats] [halves] [scale]`, by default all three.

formats   the time and memory of writing the paper's two million templates in each format
halves    the fitting factors of each half of the `bbh` banks, beside a half chosen at random
scale     the time and memory of halving 500,000 templates by matches: every fourth of the paper's

Banks are built under `benchmarks/work/export/`, and are kept for the next time.
"""

import sys
from pathlib import Path

import builds
import numpy as np
from builds import cases, size, untimed_build
from timing import Timing, hardware, time_command

from treebank.finished.exports import export
from treebank.formats.hdf import read_templates
from treebank.run import coverage
from treebank.run.store import RunFolder
from treebank_core.derived.halves import left_by_matches
from treebank_core.waves.templates import Templates

WORK = builds.WORK.with_name("export")
TREEBANK = [sys.executable, "-m", "treebank"]
SIGNALS = size(5000, 100)
MANY = size(500_000, 20)


def build(config: str, placement: str) -> RunFolder:
    """Build a bank, or find it built."""
    out = WORK / f"{config}-{placement}"
    return RunFolder(untimed_build(config, out, f"bank.placement={placement}", validate=False))


def cost(timing: Timing) -> str:
    """Put a timing in one line."""
    return (
        f"{timing.cpu_seconds:.0f} s of CPU, {timing.wall_seconds:.0f} s in all at a load of "
        f"{timing.load_average:.1f}, {timing.peak_memory_mb:.0f} MB of memory"
    )


def describe(run: RunFolder, label: str, templates: Templates) -> None:
    """Print the fitting factors of some templates in a run's region."""
    signals = coverage.draw_signals(run.problem, SIGNALS, seed=1)
    figures = coverage.score(run.problem, templates, signals, quiet=True).figures()
    print(
        f"{label:<18}{len(templates):>9,} templates, mean {figures['mean']:.4f}, "
        f"99% reach {figures['percentiles']['1']:.3f}, {figures['covered']:.1%} covered"
    )


def formats() -> None:
    """Export the paper's bank."""
    run = build("paper", "centers")
    print(f"{run.read_summary()['templates']:,} templates")
    for name in cases(["bank.xml", "bank.xml.gz", "bank.hdf", "bank.csv"]):
        timing = time_command([*TREEBANK, "export", run.path, name], cwd=WORK, log=WORK / "log.txt")
        print(f"{name:<18}{cost(timing)}, {(WORK / name).stat().st_size / 1e6:.0f} MB on disk")
        (WORK / name).unlink()


def halves() -> None:
    """Score the halves of `bbh`."""
    for placement in cases(["centers", "optimized"]):
        run = build("bbh", placement)
        whole = read_templates(run.bank, run.problem.model)
        describe(run, f"{placement} whole", whole)
        for half in ("left", "right"):
            export(run.path, WORK / "half.hdf", half)
            describe(run, f"{placement} {half}", read_templates(WORK / "half.hdf", run.problem.model))
        describe(run, f"{placement} random", whole.select(np.random.default_rng(0).permutation(len(whole))[::2]))


def scale() -> None:
    """Time `halve_many` in a process of its own."""
    run = build("paper", "centers")
    timing = time_command([sys.executable, Path(__file__).resolve(), "halve_many"], cwd=run.path, log=WORK / "log.txt")
    print(f"{(WORK / 'log.txt').read_text().strip()}: {cost(timing)}")


def halve_many() -> None:
    """Halve a sample of the bank in the working folder as if it were an optimized one."""
    run = RunFolder(Path.cwd())
    templates = read_templates(run.bank, run.problem.model)
    templates = templates.select(np.linspace(0, len(templates) - 1, MANY).astype(int))
    left = left_by_matches(run.problem.model, run.problem.region, templates, run.config.bank.minimal_match)
    print(f"{left.sum():,} left and {(~left).sum():,} right")


if __name__ == "__main__":
    WORK.mkdir(parents=True, exist_ok=True)
    parts = {part.__name__: part for part in (formats, halves, scale, halve_many)}
    names = sys.argv[1:] or ["formats", "halves", "scale"]
    if set(names) - set(parts):
        sys.exit(__doc__)
    if names != ["halve_many"]:
        print(hardware())
    for name in names:
        parts[name]()
