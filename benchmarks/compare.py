"""Measure builders on regions, record them in `results.csv`, and redraw the tables and the figure from that file.

Every bank is scored on the same signals. The rows that are not asked for stay as they are. A run that has finished
in `benchmarks/work` is not repeated, so remove `benchmarks/work/treebank` after a change to treebank.
"""

import argparse
import json
from collections.abc import Collection, Iterator
from importlib.metadata import version
from pathlib import Path

import h5py
import peers
import results
from builds import PAGE, ROOT, TINY, Build, build, config, destination, median_build, publish, size, warm_up
from results import CENTERS, FIRST_RUN, TREEBANK, Result
from timing import Timing, hardware

from treebank.config.problem import load_problem
from treebank.run.coverage import draw_signals, score
from treebank_core.space.binaries import Binaries
from treebank_core.waves.templates import Templates

REGIONS = ("bbh", "light-bbh", "bns", "nsbh", "o4")
FURTHER = ("non-spinning", "tidal", "eccentric", "precessing", "higher-modes", "dephased")
SIGNALS = size(10_000, 100)
SEED = 1
# A run of a few seconds is at the mercy of a shared machine's passing speed, so it is repeated for a median.
RUNS = {"bbh": 7, "light-bbh": 3, "bns": 3, "non-spinning": 3}


def paper() -> Build:
    return build("paper", "--no-validate")


def measure(region: str, builders: Collection[str]) -> Iterator[Result]:
    """Run those of `builders` that the benchmark has on a region."""
    if TREEBANK in builders:
        builds = {TREEBANK: median_build(region, RUNS.get(region, 1))}
        if region == "bbh" and not TINY:
            builds[FIRST_RUN] = build("bbh", name="bbh-first", fresh=True)
        if region == "o4":
            builds[CENTERS] = paper()
        versions = f"gw-treebank {version('gw-treebank')} with lalsuite {version('lalsuite')}"
        for label, built in builds.items():
            yield scored(region, label, built.folder / "bank.hdf", built.timing, versions)
    for run in peers.runs([region]):
        if run.peer in builders:
            timing = peers.execute(run)
            yield scored(region, run.label, run.bank, timing, " ".join(peers.PACKAGES[run.peer]))


def scored(region: str, builder: str, bank: Path, timing: Timing, versions: str) -> Result:
    """Score a bank, or recall its score. Every template's band follows the config, whoever placed it."""
    record = bank.with_name("score.json")
    key = [SIGNALS, SEED, bank.stat().st_mtime]
    problem = load_problem(config(region))[0]
    with h5py.File(bank) as file:
        binaries = Binaries.among(file, problem.own.ranged)
    if not record.exists() or json.loads(record.read_text())["key"] != key:
        templates = Templates.of(problem.model, binaries)
        figures = score(problem, templates, draw_signals(problem, SIGNALS, SEED), quiet=True).figures()
        record.write_text(json.dumps(figures | {"key": key}))
    figures = json.loads(record.read_text())
    quality = figures["covered"], round(figures["worst"], 6)
    costs = timing.cpu_seconds, timing.peak_memory_mb
    return Result(region, builder, len(binaries), *quality, *costs, versions, hardware())


def redraw() -> None:
    recorded = results.read()
    publish("peers", results.full_table(recorded))
    publish("peers-win", results.wins(recorded))
    publish("peers", results.short_table(recorded), ROOT / "README.md")
    results.draw(recorded, destination(PAGE.with_suffix(".png")))


def main() -> None:
    builders, regions = (TREEBANK, *peers.PACKAGES), (*REGIONS, *FURTHER)
    usual = size(regions, ("bbh", "o4"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--builders", nargs="*", choices=builders, default=builders, help="all, unless given")
    parser.add_argument("--regions", nargs="*", choices=regions, default=usual, help="all, unless given")
    asked = parser.parse_args()
    if set(asked.builders) - {TREEBANK}:
        peers.prepare()
    if TREEBANK in asked.builders:
        warm_up()
    for region in asked.regions:
        for result in measure(region, asked.builders):
            results.record(result)
    redraw()


if __name__ == "__main__":
    main()
