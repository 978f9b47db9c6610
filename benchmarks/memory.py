"""Measure the memory and the time of large banks, at about 2.2 and 22 million templates, for docs/large-banks.md.

    python benchmarks/memory.py [STEP ...] [--sizes small large]

centers     a whole build of configs/paper.toml in one process, with its closing check
optimized   the merge and the verdict of an optimized run, whose tasks' results are made up from that bank
hdf, csv    the exports of the bank of centers
validate    its validation
weights     its weights, or their refusal
report      its report, or its refusal

The default is all of them, which takes about an hour and 30 GB of disk. The runs and the figures are kept under
`benchmarks/work/memory/`, so steps can be taken one at a time.
"""

import argparse
import json
import shutil
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import builds
import numpy as np
from timing import hardware, time_command

from treebank.config.problem import load_problem
from treebank.formats.hdf import read_templates
from treebank.run.graph import tasks
from treebank.run.records import to_arrays
from treebank.run.stages import MeasureTask
from treebank.run.store import RunFolder
from treebank.runners import driver
from treebank.runners.work import compute
from treebank_core.matching.recovered_snr import Recovered
from treebank_core.matching.recovery import Recovery
from treebank_core.measuring.confidence import ONLY_LOOK
from treebank_core.measuring.looks import Measured
from treebank_core.measuring.promise import PROMISED
from treebank_core.measuring.sample import Sample
from treebank_core.placement.cover import Placement
from treebank_core.placement.favor import NO_OFFER
from treebank_core.placement.repair import Measurement
from treebank_core.space.binaries import Binaries
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.waves.templates import Templates

WORK, PAGE = builds.WORK.with_name("memory"), builds.ROOT / "docs/large-banks.md"
MATCHES = {"small": 0.9722, "large": 0.9953}
SIGNALS = 200  # of `validate` and `report`
MISSES = 5  # among the made-up matches, so that the verdict seeks some signals in the whole bank
STEPS = {
    "centers": "`build`, centers",
    "optimized": "`build`, optimized: the merge of made-up results",
    "hdf": "`export` to HDF5",
    "csv": "`export` to CSV",
    "validate": f"`validate -n {SIGNALS}`",
    "weights": "`weights`",
    "report": f"`report -n {SIGNALS}`",
}
# A refusal is a result too.
_OR_REFUSED = ["sh", "-c", '"$@" || [ $? = 2 ]', "sh"]


@dataclass(frozen=True)
class Case:
    """A bank of one size."""

    folder: Path
    config: Path
    settings: tuple[str, ...]

    def placed(self, placement: str) -> list[str]:
        return [*self.settings, f"bank.placement={placement}"]

    def measure(self, step: str) -> dict[str, object]:
        """Take a step in a process of its own, and return what it cost."""
        self.folder.mkdir(parents=True, exist_ok=True)
        run, one = self.folder / ("optimized" if step == "optimized" else "centers"), ["--workers", "1"]
        if step in ("centers", "optimized"):
            shutil.rmtree(run, ignore_errors=True)
            if step == "optimized":
                self.make_up(run)
            words = ["build", self.config, "--out", run, *one, *(f"--set={each}" for each in self.placed(step))]
        else:
            words = {
                "hdf": ["export", run, "out.hdf"],
                "csv": ["export", run, "out.csv"],
                "validate": ["validate", run, "-n", str(SIGNALS), *one],
                "weights": ["weights", run, "out.h5"],
                "report": ["report", run, "-n", str(SIGNALS), *one, "--out", "out.html"],
            }[step]
        log, lenient = self.folder / f"{step}.log", _OR_REFUSED * (step in ("weights", "report"))
        timing = time_command([*lenient, sys.executable, "-m", "treebank", *words], cwd=self.folder, log=log)
        for written in self.folder.glob("out.*"):
            written.unlink()
        templates = RunFolder(run).read_summary()["templates"]
        return asdict(timing) | {"templates": templates, "refused": "error:" in log.read_text()}

    def make_up(self, out: Path) -> None:
        """Store every result of an optimized run. Its tiles share the bank of centers, and its matches are random."""
        centers, problem = RunFolder(self.folder / "centers"), load_problem(self.config, self.placed("optimized"))[0]
        plan, rng = driver.make_plan(problem, None), np.random.default_rng(0)
        edges = np.linspace(0, centers.read_summary()["templates"], len(plan.tiles) + 1).astype(int)

        def templates(tile: int) -> Templates:
            return read_templates(centers.bank, problem.model, slice(edges[tile], edges[tile + 1]))

        def measurement(task: MeasureTask, samples: object) -> Measurement:
            own = samples.tile_of_signal == task.number
            signals, population = samples.signals[own], samples.population[own]
            if task.row.is_whole(0):  # such a task draws its own signals
                population = np.arange(3000) % 3
                signals = uniform_in_log_mass(problem.region, len(population), rng)
            match, bank = problem.config.bank.minimal_match, templates(task.number)
            matches = rng.uniform(match, 1, len(signals))
            matches[: int(task.number in missing)] = match - 0.001
            best = bank.select(rng.integers(len(bank), size=len(signals))).digests
            whole = np.ones(len(signals))
            found = replace(Recovery.blank(len(signals)), fitting_factor=matches, template=best)
            found = Recovered.of(replace(found, snr_in_band=whole, loudness=whole))
            sample = Sample(signals, population, found, np.zeros(len(signals), bool))
            likely = rng.uniform(match, 1, np.count_nonzero(samples.tile_of_source == task.number))
            measured = Measured(sample, np.full(len(PROMISED), ONLY_LOOK.risk))
            return Measurement(Binaries.join(), np.empty(0), measured, likely)

        missing, samples = np.linspace(0, len(plan.measured) - 1, MISSES).astype(int), None
        with driver.driving(problem, plan, out) as run:
            for task in tasks(problem, plan):
                if task.stage == "cover":
                    bank = templates(task.number)
                    result = to_arrays(Placement(bank.binaries, bank.f_lower))
                elif task.stage == "favor":
                    result = to_arrays(NO_OFFER)
                elif task.stage == "measure":
                    samples = samples or run.result("sample")
                    result = to_arrays(measurement(task, samples))
                else:
                    result = compute(problem, task, run.arrays)[0]
                run.save(task.name, result)


def page_text(figures: dict[str, dict[str, dict]]) -> str:
    """Return the table of all that has been measured."""

    def cells(found: dict | None) -> list[str]:
        if not found:
            return ["not measured", ""]
        return ["refused" if found["refused"] else f"{found['peak_memory_mb']:,.0f}", f"{found['cpu_seconds']:,.1f}"]

    sizes = [figures[size] for size in MATCHES if "centers" in figures.get(size, {})]
    header = [text for size in sizes for text in (f"MB at {size['centers']['templates']:,}", "CPU s")]
    rows = ([label, *(cell for size in sizes for cell in cells(size.get(step)))] for step, label in STEPS.items())
    return f"{builds.table(['Command', *header], rows)}\n\nThe machine: {hardware()}."


def main() -> None:
    """Take the steps, and print or publish the table."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("steps", nargs="*", metavar="STEP")
    parser.add_argument("--sizes", nargs="+", choices=list(MATCHES))
    options = parser.parse_args()
    if unknown := set(options.steps) - set(STEPS):
        parser.error(f"{min(unknown)} is no step; give some of {', '.join(STEPS)}")
    kept = WORK / "figures.json"
    figures = json.loads(kept.read_text()) if kept.exists() else {}
    for size in options.sizes or builds.cases(MATCHES):
        case = Case(WORK / size, builds.config(builds.size("paper", "bbh")), (f"bank.minimal_match={MATCHES[size]}",))
        for step in (step for step in STEPS if step in (options.steps or STEPS)):
            if step != "centers" and not (case.folder / "centers/summary.json").exists():
                parser.error(f"{step} needs the {size} bank of centers; add the step centers")
            figures.setdefault(size, {})[step] = case.measure(step)
            kept.write_text(json.dumps(figures, indent=1))
    builds.publish("memory", page_text(figures), PAGE)


if __name__ == "__main__":
    main()
