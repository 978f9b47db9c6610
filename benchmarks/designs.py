"""Banks as searches design them: `python benchmarks/designs.py sources | searches | real FOLDER`. Nothing is timed.

sources   what the templates for likely sources gain
searches  the size and the coverage of each published design but the sub-solar one
real      the banks of 3-OGC, which FOLDER holds, beside ours
"""

import sys
from pathlib import Path

import numpy as np
from builds import WORK, cases, config, publish, size, table, untimed_build

import treebank
from treebank.finished.scoring import open_subject
from treebank.run.coverage import percent, source_figures
from treebank.run.summaries import zones_of
from treebank_core.space.binaries import Binaries, component_masses

SIGNALS = size(10_000, 500)
THEIRS = {"3-ogc-bbh": 40_992, "3-ogc-bns": 31_052, "pycbc-o2": None, "pycbc-imbh": 630, "pycbc-early-warning": None}
REAL = {"3-ogc-bbh": "bbh2.hdf", "3-ogc-bns": "bns.hdf"}
SLICE = ("region.mass1=[7,50]", "region.mass2=[1.9,9]", "region.chirp_mass=[7,7.5]")
SOURCE_CASES = {
    "`bbh`": ("bbh", (), (9, 70)),
    "chirp mass 7 to 7.5": ("light-bbh", SLICE, (7, 7.5)),
}


def built(region: str, name: str, *overrides: str) -> Path:
    """Build a config, or finish or find an earlier build of it."""
    return untimed_build(region, WORK / "designs" / name, *overrides)


def source_row(label: str, sources: str) -> list[str]:
    (region, overrides, (lightest, heaviest)), rng = SOURCE_CASES[label], np.random.default_rng(1)
    subject = open_subject(built(region, f"{region}-{sources}", *overrides, f"bank.sources={sources}"), None)
    masses = component_masses(lightest * (heaviest / lightest) ** rng.random(SIGNALS), rng.random(SIGNALS) ** -0.25)
    signals = Binaries.of(*masses, spin1z=rng.normal(0, 0.2, SIGNALS), spin2z=rng.normal(0, 0.2, SIGNALS))
    signals = signals[subject.problem.region.contains(signals)]
    found = subject.score(signals).recovery
    ratio = np.median(subject.templates.binaries.mass_ratio[found.template][signals.mass_ratio < 1.3])
    return [
        label,
        sources,
        f"{len(subject.templates):,}",
        f"{1 - np.mean(found.fitting_factor**3):.2%}",
        f"{ratio:.2f}",
    ]


def search_row(name: str) -> list[str]:
    summary = treebank.open_bank(built(f"searches/{name}", name)).summary
    if not summary["coverage"]["promise_kept"]:
        raise RuntimeError(f"{name} has not kept its promise")
    populations = [(key, figures) for zone in zones_of(summary) for key, figures in zone["populations"].items()]
    return [
        f"`{name}`",
        f"{summary['templates']:,}",
        f"{THEIRS[name]:,}" if THEIRS[name] else "",
        percent(min(figures["covered"] for key, figures in populations if key != "boundary")),
        f"{min(figures['worst'] for _, figures in populations):.3f}",
    ]


def real_row(name: str, builder: str, bank: Path) -> list[str]:
    subject = open_subject(bank, config(f"searches/{name}"))
    figures = subject.score(subject.drawn(SIGNALS, 1)).figures()
    covered = f"{percent(figures['covered'])} at {figures['minimal_match']}"
    lost = f"{source_figures(subject.problem, subject.templates, 1)['volume_lost']:.2%}"
    return [f"`{name}`", builder, f"{len(subject.templates):,}", covered, f"{figures['worst']:.3f}", lost]


def main(part: str = "", folder: str = "") -> None:
    if part == "sources":
        rows = [
            source_row(label, sources)
            for label in cases(SOURCE_CASES)
            for sources in size(("none", "observed"), ("observed",))
        ]
        publish("sources", table(["region", "`bank.sources`", "templates", "volume lost", "ratio"], rows))
    elif part == "searches":
        rows = [search_row(name) for name in cases(THEIRS)]
        publish("searches", table(["design", "templates", "theirs", "covered", "worst"], rows))
    elif part == "real" and folder:
        rows = [
            real_row(name, builder, bank)
            for name, file in cases(REAL.items())
            for builder, bank in (("treebank", built(f"searches/{name}", name)), ("3-OGC", Path(folder, file)))
        ]
        publish("real-banks", table(["design", "builder", "templates", "covered", "worst", "volume lost"], rows))
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:3])
