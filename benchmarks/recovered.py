"""Hold the recovered SNR of `validate` against `pycbc_inspiral`: `python benchmarks/recovered.py`. Nothing is timed."""

import sys
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from builds import ROOT, TINY, config, publish, size, table

import treebank

sys.path += [str(ROOT / "tests"), str(ROOT / "tests/searches")]
from predictions import predict
from without_noise import SLACK, pycbc_shares

from pipelines import recipe
from strain import draw

CONFIG = tomllib.loads(recipe("Handing a bank to a search", "toml"))
if TINY:
    CONFIG |= tomllib.loads(config("recovered-snr").read_text())
BAND = CONFIG["waveform"]["f_low"], CONFIG["waveform"]["f_high"]
SIGNALS, MINIMAL_MATCH = size(2000, 10), 0.97
# The bank's promise, and the search's rate.
RUNS = size([("match", 1024), ("match", 2048), ("snr", 2048)], [("snr", 2048)])


def row(promise: str, rate: int, folder: Path) -> list[str]:
    """Build the recipe's bank with a promise, and filter signals with it at a rate."""
    bank = treebank.build(CONFIG, folder / "run", overrides=[f"bank.promise={promise}"], quiet=True)
    rng = np.random.default_rng(1)
    binaries = draw(CONFIG["region"], SIGNALS, rng)
    found = pycbc_shares(folder / "run/bank.hdf", binaries, folder, BAND, rate, rng)
    prediction = predict(folder / "run", binaries, folder, BAND, rate)
    if faults := prediction.faults(found, slack=SLACK):
        print(f"With a promise of {promise}, at {rate} Hz, PyCBC disagrees: {', '.join(faults)}", file=sys.stderr)
    both = prediction.draws, found
    return [
        f'`"{promise}"`',
        len(bank),
        rate,
        " / ".join(f"{np.mean(each >= MINIMAL_MATCH):.2%}" for each in both),
        " / ".join(f"{np.mean(each):.4f}" for each in both),
        " / ".join(f"{np.percentile(each, 1):.4f}" for each in both),
        f"{max(0, *(found - prediction.highest), *(prediction.lowest - found)):.4f}",
    ]


if __name__ == "__main__":
    rows = []
    for run in RUNS:
        with TemporaryDirectory() as folder:
            rows.append(row(*run, Path(folder)))
    header = ["promise", "templates", "rate (Hz)", f"keep {MINIMAL_MATCH}", "mean", "99% reach", "out of range"]
    publish("recovered", table(header, rows), ROOT / "docs/pipelines.md")
