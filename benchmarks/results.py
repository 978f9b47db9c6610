"""The measured results of every builder, kept in `results.csv`, and the text and the figure that are made of them."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, fields
from itertools import cycle
from pathlib import Path

from builds import destination, table
from matplotlib.figure import Figure

from treebank.run.coverage import percent

FILE = destination(Path(__file__).with_name("results.csv"))
TREEBANK, FIRST_RUN, CENTERS = OURS = ("treebank", "first run", "centers")
# The regions of the README's table and figure.
HEADLINE = ("bbh", "light-bbh", "bns", "non-spinning")


@dataclass(frozen=True)
class Result:
    """One builder on one region. `timing.Timing` explains the costs."""

    region: str
    builder: str
    templates: int
    covered: float  # the share of the signals that reach the minimal match
    worst: float
    cpu_seconds: float
    memory_mb: float
    versions: str
    machine: str


def read(path: Path = FILE) -> list[Result]:
    with path.open(newline="") as file:
        return [Result(*(field.type(row[field.name]) for field in fields(Result))) for row in csv.DictReader(file)]


def record(new: Result, path: Path = FILE) -> None:
    """Put a result in the place of that builder's last on that region, or else after the region's others."""
    rows = list(({(old.region, old.builder): old for old in read(path)} | {(new.region, new.builder): new}).values())
    regions = [row.region for row in rows]
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, [field.name for field in fields(Result)], lineterminator="\n")
        writer.writeheader()
        writer.writerows(asdict(row) for row in sorted(rows, key=lambda row: regions.index(row.region)))


def full_table(results: Sequence[Result]) -> str:
    """Return the benchmark's table, and under it the machines and the versions."""
    rows = (
        [
            f"`{row.region}`",
            f"**{row.builder}**" if row is ours else row.builder,
            f"{row.templates:,}",
            percent(row.covered),
            f"{row.worst:.3f}",
            f"{row.cpu_seconds:,.1f}",
            f"{row.cpu_seconds / ours.cpu_seconds:.3g}",
            f"{row.memory_mb:,.0f}",
        ]
        for row, ours in _beside_ours(results)
    )
    header = ["region", "builder", "templates", "covered", "worst", "CPU s", "ratio", "MB"]
    machines, versions = (sorted({getattr(row, name) for row in results}) for name in ("machine", "versions"))
    return f"{table(header, rows)}\n\nThe machine: {'; '.join(machines)}. The versions: {', '.join(versions)}."


def short_table(results: Sequence[Result]) -> str:
    """Return the README's table."""
    rows = (
        [f"`{row.region}`" if row is ours else "", f"**{row.builder}**" if row is ours else row.builder,
         f"{row.templates:,}", percent(row.covered), f"{row.cpu_seconds:,.0f}"]
        for row, ours in _beside_ours(_headline(results))
    )  # fmt: skip
    return table(["Region", "Builder", "Templates", "Covered", "CPU seconds"], rows)


def wins(results: Sequence[Result]) -> str:
    """Return a sentence for each row in which a peer beats treebank at anything."""
    sentences = []
    for row, ours in _beside_ours(results):
        claims = {
            "has fewer templates": row.templates < ours.templates,
            "covers more": row.covered > ours.covered,
            "has a better worst match": round(row.worst, 3) > round(ours.worst, 3),
            "takes less time": row.cpu_seconds < ours.cpu_seconds,
            "needs less memory": round(row.memory_mb) < round(ours.memory_mb),
        }
        if row.builder not in OURS and any(claims.values()):
            won = " and ".join(claim for claim, holds in claims.items() if holds)
            sentences.append(f"- On `{row.region}`, {row.builder} {won}.")
    return "\n".join(sentences) or "No peer wins in any column."


def draw(results: Sequence[Result], path: Path) -> None:
    """Draw the templates against the time, with a panel for each region of the README."""
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    peers = sorted({row.builder for row in _headline(results)} - {TREEBANK})
    styles = {name: (f"C{at}", marker) for at, (name, marker) in enumerate(zip([TREEBANK, *peers], cycle("osD^vPX")))}
    for axes, region in zip(figure.subplots(2, 2).flat, HEADLINE, strict=True):
        shown = [row for row in _headline(results) if row.region == region]
        for row in shown:
            color, marker = styles[row.builder]
            label = f"{row.builder}: {row.templates:,} cover {percent(row.covered)}"
            axes.plot(row.cpu_seconds, row.templates, marker, color=color, markersize=7, label=label)
        seconds, sizes = [row.cpu_seconds for row in shown], [row.templates for row in shown]
        axes.set(title=region, xscale="log", xlabel="CPU seconds", ylabel="templates")
        axes.set(xlim=(min(seconds) / 3.5, max(seconds) * 3.5), ylim=(0, max(sizes) * 1.15))
        axes.legend(loc="lower right", fontsize=8)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:,g}")
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def _headline(results: Iterable[Result]) -> list[Result]:
    return [row for row in results if row.region in HEADLINE and row.builder != FIRST_RUN]


def _beside_ours(results: Sequence[Result]) -> Iterator[tuple[Result, Result]]:
    """Pair each result with treebank's on the same region."""
    ours = {row.region: row for row in results if row.builder == TREEBANK}
    return ((row, ours[row.region]) for row in results)
