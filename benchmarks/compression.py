"""Compare `export --compress` with `pycbc_compress_bank`: `python benchmarks/compression.py [CONFIG ...] [memory]`.

CONFIG   a name in configs/: time both, and compare treebank's waveforms with PyCBC's real ones at every frequency
memory   the peak memory of compressing a bank, and one many times larger

treebank compresses the whole bank, and its start-up counts. PyCBC compresses an even sample with each of several
settings, and its start-up is taken off. Banks are built under `benchmarks/work/compression/`, and are kept.
"""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
from timing import Timing, hardware, time_command

from treebank.finished.exports import export
from treebank.run.store import RunFolder

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from decompressing import compared  # noqa: E402
from pipelines import BIN, O4_PSD  # noqa: E402

WORK = ROOT / "benchmarks/work/compression"
TREEBANK = [sys.executable, "-m", "treebank"]
TOLERANCE = 0.001
SAMPLE = 120  # templates, about
# Its algorithm, and its --scale: the factor on the first steps, to which it then adds points one by one.
SETTINGS = [("mchirp", 0.35), ("mchirp", 0.5), ("mchirp", 0.7), ("mchirp", 1), ("spa", 0.5)]


def build(config: str, name: str = "optimized", *overrides: str) -> RunFolder:
    """Build a bank, or find it built."""
    out = WORK / f"{config}-{name}"
    options = ["--out", str(out), "--workers", "1", "--no-validate", *(f"--set={each}" for each in overrides)]
    subprocess.run([*TREEBANK, "build", ROOT / f"configs/{config}.toml", *options], check=True, capture_output=True)
    return RunFolder(out)


def timed(command: list) -> Timing:
    """Run a command on one core."""
    return time_command(list(map(str, command)), cwd=WORK, log=WORK / "log.txt")


def ours(run: RunFolder) -> Timing:
    """Compress a bank to ours.hdf."""
    return timed([*TREEBANK, "export", run.path, "ours.hdf", "--compress", "--tolerance", TOLERANCE, "--workers", 1])


def row(label: str, seconds: float, path: Path) -> float:
    """Print what each template of a file cost, and return its seconds."""
    with h5py.File(path) as file:
        points = [len(group["phase"]) for group in file["compressed_waveforms"].values()]
    each = seconds / len(points)
    size = path.stat().st_size / len(points) / 1e3
    print(f"  {label:<22}{1e3 * each:8.2f} ms {np.mean(points):7.0f} points {size:6.1f} kB", flush=True)
    return each


def compare(config: str) -> None:
    """Print each program's cost for a template, and how true our waveforms are."""
    run = build(config)
    count, f_high = run.read_summary()["templates"], int(run.config.waveform.f_high)
    print(f"{config}: {count:,} templates")
    own = row("treebank", ours(run).cpu_seconds, WORK / "ours.hdf")

    parts = count // SAMPLE
    (WORK / config).mkdir(exist_ok=True)
    sample = export(run.path, WORK / config / "bank.hdf", parts=parts).paths[parts // 2]
    with h5py.File(sample) as file:
        segment = int(2 ** np.ceil(np.log2(2 * file["template_duration"][...].max())))  # the least that it takes
    common = [BIN / "pycbc_compress_bank", "--bank-file", sample, "--output", "theirs.hdf", "--force"]
    common += ["--sample-rate", 2 * f_high, "--segment-length", segment, "--tolerance", TOLERANCE, "--psd-file", O4_PSD]
    start_up = timed([*common, "--compression-algorithm", "mchirp", "--tmplt-index", 0, 1]).cpu_seconds
    theirs = []
    for algorithm, scale in SETTINGS:
        label = f"PyCBC {algorithm} x {scale}"
        try:
            timing = timed([*common, "--compression-algorithm", algorithm, "--scale", scale])
        except RuntimeError as error:
            print(f"  {label:<22}fails: {str(error).splitlines()[-1]}")
        else:
            theirs.append(row(label, timing.cpu_seconds - start_up, WORK / "theirs.hdf"))
    if theirs:
        print(f"  {min(theirs) / own:.0f} times the speed of PyCBC's quickest")

    found = compared(WORK / "ours.hdf", range(parts // 2, count, parts), segment=max(256, segment), f_high=f_high)
    off = np.abs(found.stored / found.mismatch - 1).max()
    print(
        f"  true mismatch of {len(found.mismatch)}: at most {found.mismatch.max():.2e}, in white noise "
        f"{found.in_white_noise.max():.2e}; the stored one is within {off:.1%}"
    )


def memory() -> None:
    """Compress a small bank and a large one of like templates."""
    for match in (0.97, 0.994):
        run = build("light-bbh", str(match), "bank.placement=centers", f"bank.minimal_match={match}")
        timing = ours(run)
        print(f"{run.read_summary()['templates']:>9,} templates: {timing.peak_memory_mb:.0f} MB at the peak")


if __name__ == "__main__":
    WORK.mkdir(parents=True, exist_ok=True)
    names = sys.argv[1:] or ["bbh", "light-bbh", "bns", "precessing", "memory"]
    if not all(name == "memory" or (ROOT / f"configs/{name}.toml").exists() for name in names):
        sys.exit(__doc__)
    print(hardware())
    for name in names:
        memory() if name == "memory" else compare(name)
