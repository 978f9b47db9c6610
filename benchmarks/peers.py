"""Run the other bank builders on the benchmark regions, each with its best known settings.

`compare.py` has them installed in an environment of their own, and run one after another on one core. Each run leaves
`bank.hdf` and `result.json` in a folder of `benchmarks/work/peers`, and is repeated only when its inputs or the peer's
version change.

Both stochastic peers maximize a match over a grid of time shifts. At the band's own sampling rate they
understate matches and place about 1.7 times the templates. So they get a grid four times finer, and a
noise curve that ends the band at `f_high` for them.

The tiny case installs nothing. It takes the peers from the tests' environment, and stops them early.
"""

import hashlib
import json
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from math import ceil, floor
from pathlib import Path
from typing import Any

import builds
import h5py
import lal
import lal.series
import numpy as np
from builds import ROOT, TINY, config, size
from igwn_ligolw import utils as ligolw_utils
from scipy.optimize import newton
from timing import Timing, time_command

from treebank.config.problem import Problem, load_problem
from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries, chirp_mass, chirp_time
from treebank_core.space.cubes import corner_binaries
from treebank_core.space.parameters import COA_PHASE, LONG_ASC_NODES

PSD_FILE = ROOT / "workflow/treebank/data/o4_psd.txt"
WORK = builds.WORK.parent
VENV = WORK / "venv"
CONSUMERS = ROOT / "tests/consumers/.packages"  # where the tests have sgn-manifold

BRUTE, GEOMETRIC, SBANK, MANIFOLD = "pycbc_brute_bank", "pycbc_geom_nonspinbank", "sbank", "sgn-manifold"
PYCBC = ("pycbc", "2.11.0")
PACKAGES = {BRUTE: PYCBC, GEOMETRIC: PYCBC, SBANK: ("sbank", "1.0.6"), MANIFOLD: ("sgn-manifold", "0.6.2")}


@dataclass(frozen=True)
class Brute:
    """The settings of `pycbc_brute_bank` for a region. Chirp times are in seconds."""

    tolerance: float  # it stops once it accepts under this share of its proposals
    tau0_threshold: float  # templates within this chirp time of a proposal are matched against it
    tau0_frequency: float = 20.0
    tau0_crawl: float = 10.0
    sample_rate: int = 4096


# For black holes, these tolerances reach 99.5% coverage, and 0.005 stops at 98% to 99%.
BRUTE_SETTINGS = {
    "bbh": Brute(0.001, 1, 15, 14),
    "light-bbh": Brute(0.002, 1, 15),
    "tidal": Brute(0.005, 0.15),
    "eccentric": Brute(0.005, 0.6),
    "precessing": Brute(0.001, 0.25, sample_rate=2048),
    "higher-modes": Brute(0.001, 0.25, sample_rate=2048),
    "dephased": Brute(0.005, 1),
}
# Templates within this many seconds of a proposal's chirp time are matched against it.
SBANK_NEIGHBORHOOD = {"bbh": 4, "light-bbh": 2}
SBANK_DEFAULT_THRESHOLD = 1000  # its own default, which covers more than a lower one, and takes longer
MANIFOLD_REGIONS = ("bbh", "light-bbh", "bns")

DEAF_PSD = 1e-30  # 1/Hz; 16 orders above the real noise, so these frequencies carry no weight
RAW_BANK = "raw.h5"  # the bank as the peer writes it


@dataclass(frozen=True)
class Run:
    """One peer on one region: its command, and the text files that the command reads."""

    peer: str
    region: str
    command: str
    files: dict[str, str] = field(default_factory=dict)
    mode: str = ""  # tells a peer's runs on one region apart
    after: "Run | None" = None  # the run whose bank this one improves, and whose cost it bears too

    @property
    def label(self) -> str:
        return f"{self.peer} ({self.mode})" if self.mode else self.peer

    @property
    def folder(self) -> Path:
        return WORK / "peers" / "-".join([self.peer, self.region, *self.mode.split()])

    @property
    def bank(self) -> Path:
        """The bank, with a root dataset for each parameter."""
        return self.folder / "bank.hdf"


def prepare() -> None:
    """Install the peers, and stop if they would run with a handicap."""
    if TINY:
        return
    _install()
    _require_fast_fft()


def runs(regions: Collection[str] | None = None) -> list[Run]:
    """Return every run of a peer that the benchmark has, or those on some regions."""
    found = [
        *(brute_run(name) for name in BRUTE_SETTINGS if regions is None or name in regions),
        geometric_run("non-spinning"),
        *map(sbank_run, SBANK_NEIGHBORHOOD),
        *size([replace(sbank_run("bbh", SBANK_DEFAULT_THRESHOLD), mode="longer")], []),
        *(repaired(manifold_run(name)) for name in MANIFOLD_REGIONS),
    ]
    return [run for run in found if regions is None or run.region in regions]


def brute_run(name: str) -> Run:
    """Set up `pycbc_brute_bank`.

    The priors are plain boxes, which is exact for these regions: their cuts remove nothing, and a proposal with
    mass1 < mass2 is a system of the region with its bodies swapped.
    """
    problem, settings = _problem(name), BRUTE_SETTINGS[name]
    model, region, corners = problem.model, problem.region, corner_binaries(problem.region)
    ranges = {key: (values.min(), values.max()) for key, values in model.completed(corners).columns.items()}
    ranges |= {"mass1": region.mass1, "mass2": region.mass2}
    # The tilt stays along x: for IMRPhenomXP, the orbital phase turns it.
    ranges |= {each.name: tuple(region.orientation[each]) for each in (COA_PHASE, LONG_ASC_NODES) if region.orientation}
    priors = {key: (low, high) for key, (low, high) in ranges.items() if low < high}
    static = {key: low for key, (low, _) in ranges.items() if key not in priors} | dict(model.own.fixed)
    lines = ["[variable_params]", *(f"{key} =" for key in priors), "[static_params]"]
    lines += [
        f"{key} = {value}"
        for key, value in ({"approximant": model.approximant, "f_lower": model.f_low} | static).items()
    ]
    for key, (low, high) in priors.items():
        lines += [f"[prior-{key}]", "name = uniform", f"min-{key} = {low}", f"max-{key} = {high}"]
    times = chirp_time(corners.chirp_mass, settings.tau0_frequency)
    command = (
        f"pycbc_brute_bank --input-config priors.ini --psd-file psd.txt --output-file {RAW_BANK}"
        f" --minimal-match {problem.config.bank.minimal_match} --low-frequency-cutoff {model.f_low}"
        f" --tolerance {size(settings.tolerance, 0.2)} --sample-rate {settings.sample_rate} --buffer-length 1"
        " --use-trimmed-buffer"
        f" --tau0-threshold {settings.tau0_threshold} --tau0-cutoff-frequency {settings.tau0_frequency}"
        f" --tau0-start {floor(times.min())} --tau0-end {ceil(times.max())} --tau0-crawl {settings.tau0_crawl}"
    )
    return Run(BRUTE, name, command, {"priors.ini": "\n".join(lines) + "\n"})


def sbank_run(name: str, threshold: int = 200) -> Run:
    """Set up sbank, which stops once it rejects `threshold` proposals for each that it accepts."""
    region, waveform, minimal_match = _read_config(name)
    ranges = {
        "mass1": region["mass1"],
        "mass2": region["mass2"],
        "mratio": region["mass_ratio"],
        "mtotal": _total_mass(region),
        "spin1": region["bh_spin"],
        "spin2": region["bh_spin"],
    }
    limits = " ".join(f"--{key}-min {low} --{key}-max {high}" for key, (low, high) in ranges.items())
    command = (
        f"sbank --approximant {waveform['approximant']} --aligned-spin {limits} --reference-psd psd.txt"
        f" --output-filename {RAW_BANK} --match-min {minimal_match} --flow {waveform['f_low']}"
        f" --fhigh-max 2048 --convergence-threshold {size(threshold, 3)} --cache-waveforms"
        " --iterative-match-df-max 2 --coarse-match-df 2"
        f" --neighborhood-param tau0 --neighborhood-size {SBANK_NEIGHBORHOOD[name]}"
    )
    return Run(SBANK, name, command)


def geometric_run(name: str) -> Run:
    """Set up `pycbc_geom_nonspinbank`, whose lattice follows the metric of TaylorF2 without spin."""
    problem = _problem(name)
    model, masses = problem.model, {"mass1": problem.region.mass1, "mass2": problem.region.mass2}
    limits = " ".join(f"--min-{key} {low} --max-{key} {high}" for key, (low, high) in masses.items())
    command = (
        f"pycbc_geom_nonspinbank {limits} --psd-file psd.txt --output-file {RAW_BANK} --random-seed 1"
        f" --min-match {problem.config.bank.minimal_match} --f-low {model.f_low} --f-upper {model.f_high}"
        " --pn-order threePointFivePN --f0 70 --delta-f 0.05"
    )
    return Run(GEOMETRIC, name, command)


def manifold_run(name: str) -> Run:
    """Set up sgn-manifold's staged placement, which starts from the range of chirp mass and so needs it tight."""
    region, waveform, minimal_match = _read_config(name)
    lightest, heaviest = (chirp_mass(*masses) for masses in zip(region["mass1"], region["mass2"], strict=True))
    options = {
        "m1": region["mass1"],
        "m2": region["mass2"],
        "M": _total_mass(region),
        "mc": [floor(lightest * 1e4) / 1e4, ceil(heaviest * 1e4) / 1e4],
        "q": region["mass_ratio"],
        "chi": region["bh_spin"],
        "ns-mass": [0.0, region["ns_max_mass"]],
        "ns-s1z": region["ns_spin"],
        "freq": [waveform["f_low"], waveform["f_high"]],
        "max-duration": waveform["max_duration"],
        "approximant": waveform["approximant"],
        "psd-xml": "psd.xml.gz",
        "instrument": "L1",
        "mm": round(1 - minimal_match, 6),
        "reuse-g-mm": 0.1,
        "processes": 1,
    }
    text = "".join(f"{key}: {json.dumps(value)}\n" for key, value in options.items())
    command = f"sgn-manifold-cbc-bank-staged --yaml bank.yaml --output-h5 {RAW_BANK}"
    return Run(MANIFOLD, name, command, {"bank.yaml": text}, mode="unrepaired")


def repaired(placed: Run) -> Run:
    """Set up the step with which sgn-manifold's tutorial goes on: it splits the cells in which it finds a miss."""
    _, _, minimal_match = _read_config(placed.region)
    command = (
        f"sgn-manifold-cbc-bank-check-coverage --bank ../{placed.folder.name}/{RAW_BANK} --output-bank {RAW_BANK}"
        f" --target-match {minimal_match} --processes 1 --seed 1"
    )
    return Run(MANIFOLD, placed.region, command, after=placed)


def execute(run: Run) -> Timing:
    """Time `run` and convert its bank, unless the same run has already finished."""
    earlier = execute(run.after) if run.after else None
    folder, record = run.folder, run.folder / "result.json"
    _, version = PACKAGES[run.peer]
    f_high = _problem(run.region).model.f_high
    settings = {
        "command": run.command,
        "files": run.files,
        "f_high": f_high,
        "psd_sha256": hashlib.sha256(np.loadtxt(PSD_FILE).tobytes()).hexdigest(),
    }
    inputs = {"version": version, "settings": settings}
    kept = json.loads(record.read_text()) if record.exists() else {}
    if {key: kept.get(key) for key in inputs} != inputs:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        _write_noise(folder, f_high)
        for name, text in run.files.items():
            (folder / name).write_text(text)
        print(f"Running {run.label} on {run.region}", file=sys.stderr)
        kept = inputs | asdict(_timed(run))
        partial = record.with_suffix(".partial")
        partial.write_text(json.dumps(kept, indent=2) + "\n")
        partial.replace(record)
    if not run.bank.exists():
        _convert_bank(run)
    timing = Timing(*(kept[each.name] for each in fields(Timing)))
    return earlier.then(timing) if earlier else timing


def _timed(run: Run) -> Timing:
    program, *arguments = shlex.split(run.command)
    start, env = [size(VENV / "bin", Path(sys.executable).parent) / program], {}
    if TINY and run.peer == MANIFOLD:
        start, env = [sys.executable, CONSUMERS / "bin" / program], {"PYTHONPATH": str(CONSUMERS)}
    return time_command([*start, *arguments], cwd=run.folder, log=run.folder / "log.txt", env=env)


def _problem(name: str) -> Problem:
    return load_problem(config(name))[0]


def _read_config(name: str) -> tuple[dict[str, Any], dict[str, Any], float]:
    """Return the region section, waveform section and minimal match of `configs/<name>.toml`."""
    sections = tomllib.loads(config(name).read_text())
    return sections["region"], sections["waveform"], sections["bank"]["minimal_match"]


def _total_mass(region: Mapping[str, Any]) -> list[float]:
    """Return the total-mass cut, narrowed to what the two mass ranges allow."""
    lightest, heaviest = (m1 + m2 for m1, m2 in zip(region["mass1"], region["mass2"], strict=True))
    return [max(lightest, region["total_mass"][0]), min(heaviest, region["total_mass"][1])]


def _install() -> None:
    """Install the peers in their own environment, unless these versions are there."""
    requirements = [f"{package}=={version}" for package, version in dict(PACKAGES.values()).items()]
    requirements += ["tgr"]  # the plugin of `dephased`
    stamp = VENV / "installed.txt"
    if stamp.exists() and stamp.read_text().splitlines() == requirements:
        return
    subprocess.run([sys.executable, "-m", "venv", VENV], check=True)
    subprocess.run([VENV / "bin/python", "-m", "pip", "install", "--quiet", *requirements], check=True)
    stamp.write_text("\n".join(requirements))


def _require_fast_fft() -> None:
    """Ask the installed PyCBC which FFT library it picks."""
    probe = "from pycbc.fft.backend_support import get_backend; print(get_backend().__name__)"
    backend = subprocess.check_output([VENV / "bin/python", "-c", probe], text=True).strip().split(".")[-1]
    if backend not in ("fftw", "mkl"):
        sys.exit(f"PyCBC would use {backend} for FFTs, at half its speed; install FFTW (libfftw3-dev on Debian)")


def _write_noise(folder: Path, f_high: float) -> None:
    """Write the O4 curve from 0 Hz: as XML for sgn-manifold, and as text cut at `f_high` for the others."""
    known_frequencies, known_psd = np.loadtxt(PSD_FILE, unpack=True)
    step = known_frequencies[1] - known_frequencies[0]
    frequencies = step * np.arange(round(known_frequencies[-1] / step) + 1)
    psd = np.interp(frequencies, known_frequencies, known_psd)
    np.savetxt(folder / "psd.txt", np.c_[frequencies, np.where(frequencies > f_high, DEAF_PSD, psd)])
    series = lal.CreateREAL8FrequencySeries("psd", 0, 0.0, step, lal.SecondUnit, len(psd))
    series.data.data = psd
    ligolw_utils.write_filename(lal.series.make_psd_xmldoc({"L1": series}), str(folder / "psd.xml.gz"))


def staged_binaries(centers: Array) -> Binaries:
    """Return the binaries at (N, 3) points of (log10 chirp mass, log10 mass2, chi_eff), with both spins chi_eff."""
    chirp, mass2, spin = 10 ** centers[:, 0], 10 ** centers[:, 1], centers[:, 2]
    log_mass1 = newton(lambda guess: np.log(chirp_mass(np.exp(guess), mass2) / chirp), np.log(chirp), tol=1e-12)
    return Binaries.of(np.exp(log_mass1), mass2, spin1z=spin, spin2z=spin)


def _convert_bank(run: Run) -> None:
    """Write the peer's templates to `bank.hdf`, heavier body first."""
    with h5py.File(run.folder / RAW_BANK) as raw:
        if run.peer == MANIFOLD:  # a template is the center of a cell
            binaries = staged_binaries((raw["mins"][:] + raw["maxes"][:]) / 2)
        else:
            binaries = Binaries.among(raw, _problem(run.region).own.ranged)
    columns = binaries.heavier_first().trimmed().columns
    partial = run.bank.with_suffix(".partial")
    with h5py.File(partial, "w") as bank:
        bank.attrs["parameters"] = list(columns)
        for key, values in columns.items():
            bank[key] = values.astype(np.float64)
    partial.replace(run.bank)
