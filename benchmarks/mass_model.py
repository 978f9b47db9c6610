"""Hold the mass model against the loudest templates of simulated signals, and time it.

    python benchmarks/mass_model.py [predictions] [time]

Only `time` needs an idle machine. Both use the banks of `compare.py`, and build any that are missing.
"""

import sys

import numpy as np
from builds import ROOT, TINY, WORK, build, cases, publish, size, table
from timing import time_command

import treebank
from treebank.formats.hdf import read_templates
from treebank.run.store import RunFolder
from treebank.system.process import keep_freed_memory
from treebank_core.arrays import Array
from treebank_core.matching.fitting import fitting_factors

sys.path.append(str(ROOT / "tests"))
from filtering import Search, manifold_weights
from populations import draw

SLOPE = 2.35
SNRS = (8, 15)
IN_NOISE, SPREAD = size((2500, 4000), (20, 30))  # signals at each SNR, and sources for sgn-manifold's formula
COUNTED, FRESH = size((80_000, 10_000), (200, 50))
TIMED = cases(["bbh", "bns", "nsbh"])


def row(title: str, found: Array, ours: Array, others: list[Array | None]) -> list[str]:
    """Give our mean of -ln P(the template found), and each other model's excess over it. Their errors are printed."""
    excesses = [None if other is None else np.log(ours[found] / other[found]) for other in others]
    print(title, *(f"± {each.std() / len(each) ** 0.5:.3f}" for each in excesses if each is not None), file=sys.stderr)
    return [
        title,
        f"{-np.log(ours[found]).mean():.3f}",
        *("" if each is None else f"{each.mean():+.3f}" for each in excesses),
    ]


def softened(weights: Array, found: Array) -> Array:
    """Mix in the equal share that suits these very signals best, so that few sources count less against a model."""
    mixes = [(1 - share) * weights + share / len(weights) for share in np.linspace(0, 1, 21)]
    return max(mixes, key=lambda mix: np.log(mix[found]).sum())


def predictions() -> str:
    folder = build("bbh").folder
    bank, problem = treebank.open_bank(folder), RunFolder(folder).problem
    templates, equal = read_templates(folder / "bank.hdf", problem.model), np.full(len(bank), 1 / len(bank))

    signals = draw(problem.region, SLOPE, 4 * (IN_NOISE + SPREAD))
    search, rng, by_cell = Search(problem.model, templates.binaries), np.random.default_rng(1), bank.weights() + 1e-30
    of_sources = search.matches(signals[-SPREAD:])
    whitened, rows = [search.whitened(binary) for binary in signals[:IN_NOISE].rows()], []
    for snr, ours in zip(SNRS, bank.weights(snr=SNRS), strict=True):
        found = search.loudest(whitened, snr, rng)
        formula = softened(manifold_weights(of_sources, 1, snr), found)
        rows.append(row(f"power law, SNR {snr} in noise", found, ours, [by_cell, equal, formula, None]))

    for population, slope in (("power-law", SLOPE), ("log-mass", None)):
        signals = draw(problem.region, slope, 3 * (COUNTED + FRESH))[: COUNTED + FRESH]
        best = fitting_factors(problem.model, templates, signals).template
        counts = np.bincount(best[FRESH:], minlength=len(bank)) + 0.5
        others = [bank.weights(population) + 1e-30, equal, None, counts / counts.sum()]
        title = f"{population.replace('-', ' ')}, best match"
        rows.append(row(title, best[:FRESH], bank.weights(population, snr=50), others))
    return table(["signals", "by match (nats)", "by cell", "equal", "formula", "counting"], rows)


def times() -> str:
    def timed(region: str):
        command = [sys.executable, "-m", "treebank", "weights", build(region).folder, "mass-model.h5"]
        return time_command(command, cwd=WORK, log=WORK / "mass-model.log")

    if not TINY:
        timed(TIMED[0])  # reads the libraries from the disk
    return f"`treebank weights` takes {', '.join(f'{timed(each).cpu_seconds:.1f} s on `{each}`' for each in TIMED)}."


if __name__ == "__main__":
    keep_freed_memory()
    parts = sys.argv[1:] or ["predictions", "time"]
    if "predictions" in parts:
        publish("mass-model", predictions())
    if "time" in parts:
        publish("mass-model-time", times())
