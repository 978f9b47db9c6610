"""Check the promise of the benchmark's banks on fresh signals, by treebank and by `pycbc_banksim`.

Nothing here is timed. It uses the banks of `compare.py`, and builds any that are missing. The figures of the
paper's bank and of `pycbc_banksim` are printed, for the sentences under the table.
"""

import sys
from pathlib import Path

import numpy as np
from builds import ROOT, WORK, Build, build, cases, publish, size, table
from compare import REGIONS, paper

from treebank.formats.hdf import read_columns, read_templates
from treebank.run.coverage import draw_signals, percent
from treebank.run.store import RunFolder
from treebank_core.arrays import Array
from treebank_core.matching.fitting import fitting_factors
from treebank_core.space.binaries import Binaries
from treebank_core.space.cubes import corner_binaries
from treebank_core.space.signals import by_template_density, on_boundary

sys.path.append(str(ROOT / "tests"))
from pipelines import O4_PSD, run, write_injections

SIGNALS = size(20_000, 100)
SEED = 2
# Signals, and the window in chirp mass, for pycbc_banksim, which takes a second or so for each.
BANKSIM = size({"bbh": (200, 0.6), "light-bbh": (100, 0.04)}, {"bbh": (2, 0.6)})


def promise_row(region: str, built: Build) -> list[str]:
    problem, rng = RunFolder(built.folder).problem, np.random.default_rng(SEED)
    bounds = np.stack(list(read_columns(built.folder / "bank.hdf", ("cell_min", "cell_max")).values()), axis=1)
    samples = [
        draw_signals(problem, SIGNALS, SEED),
        by_template_density(problem.region, bounds, np.ones(len(bounds)), SIGNALS, rng),
        Binaries.join(on_boundary(problem.region, SIGNALS, rng), corner_binaries(problem.region)),
    ]
    found = fitting_factors(
        problem.model, read_templates(built.folder / "bank.hdf", problem.model), Binaries.join(*samples)
    ).fitting_factor
    log_mass, by_cell, _ = np.split(found >= problem.config.bank.minimal_match, [SIGNALS, 2 * SIGNALS])
    stored = built.summary["coverage"]["populations"]
    stated = min(stored[name]["covered_at_least"] for name in ("log_mass", "template_density"))
    return [
        f"`{region}`",
        percent(stated),
        percent(log_mass.mean()),
        percent(by_cell.mean()),
        f"{found.min():.3f}",
    ]


def paper_row() -> list[str]:
    built = paper()
    problem = RunFolder(built.folder).problem
    signals = draw_signals(problem, SIGNALS, SEED, equal_spins=True)
    found = fitting_factors(
        problem.model, read_templates(built.folder / "bank.hdf", problem.model), signals
    ).fitting_factor
    return [
        f"{built.templates:,}",
        percent(np.mean(found >= 0.97)),
        percent(np.mean(found >= 0.98)),
        f"{found.min():.2f}",
    ]


def banksim(bank: Path, signals: Binaries, window: float) -> Array:
    """Return PyCBC's fitting factors over 10 to 512 Hz, with a time grid eight times finer than the band needs."""
    folder = WORK / "banksim"
    folder.mkdir(exist_ok=True)
    frequency, psd = np.loadtxt(O4_PSD).T
    np.savetxt(
        folder / "psd.txt",
        np.column_stack([np.append(frequency, 4096), np.append(np.where(frequency > 512, 1e-30, psd), 1e-30)]),
    )
    write_injections(folder / "signals.xml", signals)
    run(
        f"pycbc_banksim --template-file '{bank}' --signal-file signals.xml --match-file match.dat --psd-file psd.txt "
        f"--template-approximant IMRPhenomD --signal-approximant IMRPhenomD --mchirp-window {window} "
        "--template-start-frequency 10 --signal-start-frequency 10 --filter-low-frequency-cutoff 10 "
        "--filter-sample-rate 8192 --filter-signal-length 4",
        folder,
    )
    return np.loadtxt(folder / "match.dat", usecols=0)


def banksim_row(region: str) -> list[str]:
    built, (count, window) = build(region), BANKSIM[region]
    problem, bank = RunFolder(built.folder).problem, built.folder / "bank.hdf"
    signals = draw_signals(problem, count, SEED)
    signals = signals[np.argsort(signals.chirp_mass)]
    ours, theirs = (
        fitting_factors(problem.model, read_templates(bank, problem.model), signals).fitting_factor,
        banksim(bank, signals, window),
    )
    means = (f"{found.mean():.4f}, {np.sum(found < 0.97)}" for found in (ours, theirs))
    return [f"`{region}`", str(count), *means, f"{np.abs(ours - theirs).max():.4f}"]


def main(parts: list[str]) -> None:
    if "promise" in parts:
        header = ["region", "stated", "log mass", "by cell", "worst"]
        publish("promise", table(header, [promise_row(region, build(region)) for region in cases(REGIONS)]))
    if "paper" in parts:
        print(table(["templates", "at 0.97 or better", "at 0.98 or better", "worst match"], [paper_row()]))
    if "banksim" in parts:
        header = ["region", "signals", "treebank: mean, missed", "PyCBC: mean, missed", "largest difference"]
        print(table(header, map(banksim_row, BANKSIM)))


if __name__ == "__main__":
    main(sys.argv[1:] or ["promise", "paper", "banksim"])
