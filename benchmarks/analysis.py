"""Measure what is done with a finished bank.

    python benchmarks/analysis.py speed RUN     # lookups, refinement, weights and the report, on one core

`speed` writes RUN/report.html. The docs' figures are for a run of configs/paper.toml.
"""

import argparse
import json
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np
from builds import cases, size
from timing import hardware, time_command

import treebank
from treebank.run.coverage import draw_signals
from treebank.run.store import RunFolder

POINTS = size(1_000_000, 1000)


def cpu_seconds(call: Callable[[], object]) -> float:
    """Return the CPU time of a call in this process."""
    start = time.process_time()
    call()
    return round(time.process_time() - start, 2)


def speed(run: Path) -> dict[str, object]:
    """Time the Python interface here, and the two commands as whole processes."""
    bank = treebank.open_bank(run)
    signals = draw_signals(RunFolder(run).problem, POINTS, 1)
    rows = np.random.default_rng(1).integers(len(bank), size=POINTS)
    even = signals.mass1, signals.mass2, signals.chi_eff
    dense = bank.mass1[rows], bank.mass2[rows], bank.chi_eff[rows]
    figures: dict[str, object] = {
        "templates": len(bank),
        "first_lookups_seconds": cpu_seconds(lambda: bank.find_cells(*even)),  # with the index's construction
        "lookups_seconds": cpu_seconds(lambda: bank.find_cells(*even)),
        "lookups_by_template_density_seconds": cpu_seconds(lambda: bank.find_cells(*dense)),
        "refine_seconds": cpu_seconds(lambda: bank.refine(*(column[0] for column in dense))),
    }
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for verb, *rest in cases([["weights", "weights.h5"], ["report"]]):
            command = [sys.executable, "-m", "treebank", verb, str(run.resolve()), *rest]
            figures[verb] = asdict(time_command(command, cwd=scratch, log=scratch / "log"))
    if "report" in figures:
        figures["report_megabytes"] = round((run / "report.html").stat().st_size / 1e6, 2)
    return figures | {"hardware": hardware()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measure", choices=["speed"])
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN")
    for folder in parser.parse_args().runs:
        print(json.dumps({"run": str(folder), **speed(folder)}, indent=2), flush=True)
