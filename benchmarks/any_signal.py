"""Time `validate --signal-model` beside `pycbc_banksim`, one core each, and publish the table."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path

import builds
import h5py
import numpy as np
from builds import TINY, build, publish, size, table
from igwn_ligolw import ligolw, lsctables
from igwn_ligolw import utils as ligolw_utils
from pycbc.fft.backend_support import get_backend
from scipy.optimize import nnls
from timing import time_command

from treebank.run.store import RunFolder
from treebank_core.space.binaries import Binaries

WORK = builds.WORK.with_name("any-signal")
BANKSIM = Path(sys.executable).with_name("pycbc_banksim")
DEAF_PSD = 1e-30


@dataclass(frozen=True)
class Case:
    """A bank and a signal model, and the part of the work on which the peer is timed."""

    region: str
    model: str
    seconds: int  # the peer's length of data, which holds the longest template
    signals: int
    peer_signals: int
    peer_templates: int


CASES = size(
    [Case("bbh", "IMRPhenomXPHM", 32, 2000, 50, 300), Case("nsbh", "IMRPhenomXP", 128, 2000, 25, 120)],
    [Case("bbh", "IMRPhenomXPHM", 16, 5, 2, 3)],
)


def validate(case: Case, run: Path, signals: int) -> tuple[float, dict]:
    """Return the CPU seconds and the figures, and leave `scores.csv`."""
    options = ["--signal-model", case.model, "-n", str(signals), "--workers", "1", "--out", "scores.csv", "--json"]
    timing = time_command([sys.executable, "-m", "treebank", "validate", run, *options], cwd=WORK, log=WORK / "log")
    return timing.cpu_seconds, json.loads((WORK / "log").read_text().splitlines()[-1])


def banksim(case: Case, run: RunFolder, rows: np.ndarray, signals: Binaries) -> float:
    """Return the peer's CPU seconds, for some rows of a bank."""
    model = run.problem.model
    with h5py.File(run.bank) as whole, h5py.File(WORK / "part.hdf", "w") as part:
        part.attrs["parameters"] = whole.attrs["parameters"]
        part.update({name: whole[name][...][rows] for name in whole.attrs["parameters"]})
    document = ligolw.Document()
    listed = document.appendChild(ligolw.LIGO_LW()).appendChild(lsctables.SimInspiralTable.new())
    kinds = zip(listed.columnnames, listed.columntypes, strict=True)
    blank = {name: "" if kind == "lstring" else 0 for name, kind in kinds} | {"distance": 100}
    for row in signals.rows():  # the peer takes f_ref from the start, which is ours too
        listed.append(listed.RowType(**(blank | {name: value for name, value in row.items() if name != "f_ref"})))
    ligolw_utils.write_filename(document, str(WORK / "signals.xml"))
    frequency = np.arange(8, 8 * model.f_high + 9) / 8
    heard = (frequency >= model.f_low - 1) & (frequency <= model.f_high)
    np.savetxt(WORK / "psd.txt", np.c_[frequency, np.where(heard, model.noise.at(frequency), DEAF_PSD)])
    starts = "".join(f" --{name} {model.f_low}" for name in ("signal-start-frequency", "template-start-frequency"))
    options = (
        f"--template-file part.hdf --signal-file signals.xml --match-file matches.txt --psd-file psd.txt{starts} "
        f"--signal-approximant {case.model} --template-approximant {model.approximant} "
        f"--filter-low-frequency-cutoff {model.f_low} --filter-sample-rate {2 * model.f_high:.0f} "
        f"--filter-signal-length {case.seconds}"
    )
    timing = time_command([BANKSIM, *options.split()], cwd=WORK, log=WORK / "log")
    return timing.cpu_seconds


def compare(case: Case) -> list[str]:
    run = RunFolder(build(case.region).folder)
    ours, figures = validate(case, run.path, case.signals)
    scores = np.genfromtxt(WORK / "scores.csv", delimiter=",", names=True)
    signals = Binaries.among({name: scores[name] for name in scores.dtype.names})
    with h5py.File(run.bank) as file:
        chirp = Binaries.among(file).chirp_mass
    offsets = Binaries.of(scores["template_mass1"], scores["template_mass2"]).chirp_mass / signals.chirp_mass - 1
    below, above = max(-offsets.min(), 0) + 1e-6, max(offsets.max(), 0) + 1e-6

    in_order = np.sort(chirp)
    first, last = (np.searchsorted(in_order, signals.chirp_mass * (1 + end)) for end in (-below, above))
    used = np.count_nonzero(
        np.cumsum(np.bincount(first, minlength=len(chirp) + 1) - np.bincount(last, minlength=len(chirp) + 1))
    )

    # The peer's time is linear in its signals, its templates and their pairs, so four runs give it for any numbers.
    sample = np.unique(np.linspace(0, len(chirp) - 1, case.peer_templates).astype(int))
    parts = [(rows, count) for rows in (sample[:1], sample) for count in (1, case.peer_signals)]
    parts = size(parts, parts[-1:])
    times = [banksim(case, run, rows, signals[:count]) for rows, count in parts]
    costs, _ = nnls([[1.0, count, len(rows), count * len(rows)] for rows, count in parts], times)
    whole = costs @ [1, case.signals, len(chirp), case.signals * len(chirp)]
    windowed = costs @ [1, case.signals, used, (last - first).sum()]
    print(f"{case.region}: the peer took {times} s; start, signal, template, pair: {costs.round(5)} s", file=sys.stderr)
    print(f"{case.region}: the best window is -{below:.1%} to +{above:.1%}", file=sys.stderr)
    shares = (f"{figures[name]:.1%}" for name in ("covered", "volume_recovered"))
    return [f"`{case.region}`", case.model, *shares, f"{ours:.1f}", f"{whole:,.0f}", f"{windowed:,.0f}"]


def main() -> None:
    if not TINY and not any(name in get_backend().__name__ for name in ("fftw", "mkl")):
        sys.exit("PyCBC would use NumPy for FFTs, at half its speed; install FFTW (libfftw3-dev on Debian)")
    WORK.mkdir(parents=True, exist_ok=True)
    if not TINY:
        validate(CASES[0], build(CASES[0].region).folder, 2)  # so that no timed run compiles
    header = ["bank", "signal model", "covered", "volume", "treebank, CPU s", "`pycbc_banksim`", "with the best window"]
    publish("any-signal", table(header, map(compare, CASES)))


if __name__ == "__main__":
    main()
