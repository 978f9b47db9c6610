"""Run the peers and treebank one after another, score every bank on the same signals, and publish the result.

    python benchmarks/compare.py [REGION...]

With regions, it only prints their rows.
"""

import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import h5py
import peers
from builds import PAGE, Build, build, config, median_build, publish, table, warm_up
from matplotlib.figure import Figure
from timing import Timing, hardware

from treebank.config.problem import load_problem
from treebank.run.coverage import draw_signals, percent, score
from treebank_core.space.binaries import Binaries
from treebank_core.waves.templates import Templates

REGIONS = ("bbh", "light-bbh", "bns", "nsbh", "o4")
FURTHER = ("tidal", "eccentric", "precessing", "higher-modes")
SIGNALS = 10_000
SEED = 1
# A run of a few seconds is at the mercy of a shared machine's passing speed, so it is repeated for a median.
RUNS = {"bbh": 7, "light-bbh": 3, "bns": 3}


@dataclass(frozen=True)
class Entry:
    region: str
    builder: str
    bank: Path
    templates: int
    cpu_seconds: float
    memory_mb: float
    load: float


def paper() -> Build:
    return build("paper", "--no-validate")


def our_entries(regions: Sequence[str]) -> list[Entry]:
    runs = (
        []
        if "o4" not in regions
        else [
            ("bbh", "first run", build("bbh", name="bbh-first", fresh=True)),
            ("o4", "centers", paper()),
        ]
    )
    # `bbh` goes last, just before the peers' runs on it, since a shared machine's speed drifts.
    runs = [(region, "treebank", median_build(region, RUNS.get(region, 1))) for region in reversed(regions)] + runs
    return [
        Entry(region, label, run.folder / "bank.hdf", run.templates, *_costs(run.timing)) for region, label, run in runs
    ]


def _costs(timing: peers.Result | Timing) -> tuple[float, float, float]:
    return timing.cpu_seconds, timing.peak_memory_mb, timing.load_average


def coverage(entry: Entry) -> dict:
    """Score a bank, or recall its score. Every template's band follows the config, whoever placed it."""
    record = entry.bank.with_name("score.json")
    key = [SIGNALS, SEED, entry.bank.stat().st_mtime]
    if not record.exists() or json.loads(record.read_text())["key"] != key:
        problem = load_problem(config(entry.region))[0]
        with h5py.File(entry.bank) as file:
            templates = Templates.of(problem.model, Binaries.among(file))
        figures = score(problem, templates, draw_signals(problem, SIGNALS, SEED), quiet=True).figures()
        record.write_text(json.dumps(figures | {"key": key}))
    return json.loads(record.read_text())


def row(entry: Entry, entries: list[Entry]) -> list[str]:
    ours = next(other for other in entries if other.region == entry.region and other.builder == "treebank")
    figures = coverage(entry)
    return [
        f"`{entry.region}`",
        f"**{entry.builder}**" if entry is ours else entry.builder,
        f"{entry.templates:,}",
        percent(figures["covered"]),
        f"{figures['worst']:.3f}",
        f"{entry.cpu_seconds:,.1f}",
        f"{entry.cpu_seconds / ours.cpu_seconds:.3g}",
        f"{entry.memory_mb:,.0f}",
    ]


def draw(entries: list[Entry]) -> None:
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    for axes, region in zip(figure.subplots(1, 2), REGIONS, strict=False):
        shown = [entry for entry in entries if entry.region == region and entry.builder != "first run"]
        for entry in shown:
            color = "#1b6ca8" if entry.builder == "treebank" else "#666666"
            label = f"{entry.builder}\n{entry.templates:,} cover {percent(coverage(entry)['covered'])}"
            below = entry.builder in ("sbank", "treebank")
            axes.plot(entry.cpu_seconds, entry.templates, "o", color=color, markersize=8)
            axes.annotate(
                label, (entry.cpu_seconds, entry.templates), (0, -8 if below else 8), textcoords="offset points",
                ha="center", va="top" if below else "bottom", color=color, fontsize=8,
            )  # fmt: skip
        seconds, sizes = [entry.cpu_seconds for entry in shown], [entry.templates for entry in shown]
        axes.set(title=region, xscale="log", yscale="log", xlabel="CPU seconds", ylabel="templates")
        axes.set(xlim=(min(seconds) / 3.5, max(seconds) * 3.5), ylim=(min(sizes) / 1.7, max(sizes) * 1.7))
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(PAGE.with_suffix(".png"), dpi=110)


def compare(chosen: Sequence[str]) -> None:
    regions = chosen or (*REGIONS, *FURTHER)
    entries, results = our_entries(regions), peers.run_peers(regions)
    entries += [Entry(r.region, r.peer, r.bank, r.templates, *_costs(r)) for r in results]
    entries.sort(key=lambda entry: regions.index(entry.region))
    header = ["region", "builder", "templates", "covered", "worst", "CPU s", "ratio", "MB"]
    rows = table(header, (row(entry, entries) for entry in entries))
    if chosen:
        return print(rows, flush=True)
    versions = {r.peer: r.version for r in results} | {each: version(each) for each in ("gw-treebank", "lalsuite")}
    listed = ", ".join(f"{each} {number}" for each, number in versions.items())
    loads = [entry.load for entry in entries]
    publish("peers", f"{rows}\n\n{hardware()}; load average {min(loads):.1f} to {max(loads):.1f}. {listed}.")
    return draw(entries)


if __name__ == "__main__":
    peers.prepare()
    warm_up()
    compare(sys.argv[1:])
