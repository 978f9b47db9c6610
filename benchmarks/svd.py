"""Count the filters that SGNL makes of one slice of each bank: `python benchmarks/svd.py`.

SGNL and GstLAL filter data with the singular vectors of their templates, and rebuild each template's SNR from those.
The banks are those of `compare.py`, and any that are missing are built. Nothing is timed.
"""

import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import builds
import h5py
import numpy as np
import peers
from builds import ROOT, TINY, build, cases, config, publish, size, table, untimed_build

from treebank.config.problem import Problem, load_problem
from treebank.formats.ligolw import write_xml
from treebank.run.coverage import draw_signals, percent, score
from treebank_core.space.binaries import Binaries
from treebank_core.waves.templates import Templates

sys.path.append(str(ROOT / "tests"))
from pipelines import BIN, CONSUMERS, run, run_sgnl
from strain import write_psd

WORK = builds.WORK.with_name("svd")
REGION = size("light-bbh", "bbh")
CHIRP_MASS = size((7.0, 7.5), (25.0, 30.0))  # the slice
SIGNALS = size(5000, 50)
# The templates in a part. The splitter may give half as many again, and the SVD builder takes at most 512.
PART = size(340, 8)
# The splitter sorts by chirp mass, or by the two combinations of post-Newtonian coefficients that shape the phase most.
SORTINGS = cases(["mchirp", "mu"])


def banks() -> dict[str, Path]:
    """Return each builder's bank of the whole region."""
    peer = peers.brute_run(REGION)  # of the peers, it covers this region best
    peers.execute(peer)
    return {
        "**treebank**": build(REGION).folder / "bank.hdf",
        "centers": untimed_build(REGION, builds.WORK / f"{REGION}-centers", "bank.placement=centers") / "bank.hdf",
        peer.label: peer.bank,
    }


def in_slice(binaries: Binaries) -> Binaries:
    return binaries[(binaries.chirp_mass >= CHIRP_MASS[0]) & (binaries.chirp_mass < CHIRP_MASS[1])]


def sgnl(commands: str, folder: Path) -> None:
    """Run SGNL's programs. The tiny case has the tests' copy, which lacks PyTorch; these programs do without it."""
    if TINY:
        run(
            commands,
            folder,
            PYTHONPATH=str(CONSUMERS),
            PATH=os.pathsep.join(map(str, [CONSUMERS / "bin", BIN, os.defpath])),
        )
    else:
        run_sgnl(commands, folder)


def decompose(problem: Problem, binaries: Binaries, sorting: str, folder: Path) -> tuple[int, float]:
    """Return the number of filters that SGNL makes of some templates, and its estimate of their MFLOPS."""
    model, count = problem.model, len(binaries)
    folder.mkdir(parents=True, exist_ok=True)
    write_psd(folder)
    columns = {name: binaries.columns[name] for name in ("mass1", "mass2", "spin1z", "spin2z")}
    # The splitter takes the band from its options, and computes the durations.
    columns |= {name: np.ones(count) for name in ("f_lower", "f_final", "template_duration")}
    attributes = {"versions": {"gw-treebank": version("gw-treebank")}}
    write_xml(folder / "slice.xml", columns | {"template_id": np.arange(count)}, attributes, compress=False)
    sgnl(
        f"""
        rm -rf split stats.json cost.h5
        sgnl-inspiral-bank-splitter slice.xml --approximant 0:1000:{model.approximant} --f-low {model.f_low} \\
            --f-final {model.f_high} --n {PART} --sort-by {sorting} --group-by-mu {max(1, round(count / PART))} \\
            --num-banks 1 --instrument L1 --stats-file stats.json --output-path split
        sgnl-inspiral-svd-bank $(printf -- '--template-banks %s ' split/*.xml.gz) --flow {model.f_low} \\
            --sample-rate {2 * model.f_high:.0f} --reference-psd psd.xml.gz --write-svd-bank svd.xml
        sgnl-flopulator --svd-bank svd.xml --output-path cost.h5
        """,
        folder,
    )
    with h5py.File(folder / "cost.h5") as file:
        parts = list(file["0"].values())
        assert sum(part["num-real-templates"][()] for part in parts) == 2 * count
        mflops = sum(part["total-mflops"][()] for part in parts if "total-mflops" in part)
        return sum(part["num-svd-filters"][:].sum() for part in parts), mflops


def row(problem: Problem, signals: Binaries, builder: str, bank: Path) -> list[str]:
    """Measure one bank. All of it may cover the slice's signals, as in a search."""
    with h5py.File(bank) as file:
        binaries = Binaries.among(file)
    covered = score(problem, Templates.of(problem.model, binaries), signals, quiet=True).figures()["covered"]
    templates = in_slice(binaries)
    costs = {each: decompose(problem, templates, each, WORK / f"{builder.strip('*')}-{each}") for each in SORTINGS}
    print(builder, len(templates), costs, file=sys.stderr)
    filters, mflops = min(costs.values())
    return [builder, f"{len(templates):,}", percent(covered), f"{filters:,}", f"{mflops:,.0f}"]


if __name__ == "__main__":
    if not TINY:
        subprocess.run([ROOT / "tests/consumers/install-sgnl", sys.executable], check=True)
    peers.prepare()
    problem = load_problem(config(REGION))[0]
    signals = in_slice(draw_signals(problem, 20 * SIGNALS, seed=1))[:SIGNALS]
    assert len(signals) == SIGNALS
    rows = [row(problem, signals, *each) for each in cases(banks().items())]
    publish("svd", table(["bank", "templates", "covered", "filters", "MFLOPS"], rows), ROOT / "docs/pipelines.md")
