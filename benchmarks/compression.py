"""Compare `export --compress` with `pycbc_compress_bank`: `python benchmarks/compression.py [CONFIG ...] [memory]`.

CONFIG   a name in configs/: time both, and compare treebank's waveforms with PyCBC's real ones at every frequency
memory   the peak memory of compressing a bank, and one many times larger

treebank compresses the whole bank, and its start-up counts. PyCBC compresses an even sample with each of several
settings, and its start-up is taken off. Banks are built under `benchmarks/work/compression/`, and are kept.
"""

import sys
from pathlib import Path

import builds
import h5py
import numpy as np
from builds import ROOT, TINY, cases, size, untimed_build
from timing import Timing, hardware, time_command

from treebank.finished.exports import export
from treebank.run.store import RunFolder

sys.path.insert(0, str(ROOT / "tests"))
from decompressing import compared
from pipelines import BIN, O4_PSD

WORK = builds.WORK.with_name("compression")
TREEBANK = [sys.executable, "-m", "treebank"]
TOLERANCE = 0.001
SAMPLE, FEWER = size(120, 4), {"higher-modes": 40}  # templates, about; fewer where PyCBC is slow
# Its algorithm, and its --scale: the factor on the first steps, to which it then adds points one by one.
SETTINGS = cases([("mchirp", 0.5), ("mchirp", 1), ("mchirp", 2), ("spa", 0.5)])


def build(config: str, name: str = "optimized", *overrides: str) -> RunFolder:
    """Build a bank, or find it built."""
    return RunFolder(untimed_build(config, WORK / f"{config}-{name}", *overrides, validate=False))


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
    kilobytes = path.stat().st_size / len(points) / 1e3
    print(f"  {label:<22}{1e3 * each:8.2f} ms {np.mean(points):7.0f} points {kilobytes:6.1f} kB", flush=True)
    return each


def theirs(sample: Path, f_high: int) -> list[float]:
    """Run `pycbc_compress_bank` with each setting, and return its seconds for a template."""
    with h5py.File(sample) as file:
        longest = file["template_duration"][...].max()

    def run(algorithm: str, scale: float, *more: object) -> float:
        # The shortest segment that it takes. It never ends if a first step is under the segment's spacing.
        segment = int(2 ** np.ceil(np.log2(longest * max(2, 1.1 / scale))))
        command = [BIN / "pycbc_compress_bank", "--bank-file", sample, "--output", "theirs.hdf", "--force", *more]
        command += ["--sample-rate", 2 * f_high, "--segment-length", segment, "--psd-file", O4_PSD]
        command += ["--tolerance", TOLERANCE, "--compression-algorithm", algorithm, "--scale", scale]
        return timed(command).cpu_seconds

    try:
        start_up = 0 if TINY else run("mchirp", 1, "--tmplt-index", 0, 1)
        return [row("PyCBC {} x {}".format(*each), run(*each) - start_up, WORK / "theirs.hdf") for each in SETTINGS]
    except RuntimeError as error:
        if TINY:
            raise
        print(f"  PyCBC fails: {str(error).splitlines()[-1]}")
        return []


def compare(config: str) -> None:
    """Print each program's cost for a template, and how true our waveforms are."""
    run = build(config)
    count, f_high = run.read_summary()["templates"], int(run.config.waveform.f_high)
    print(f"{config}: {count:,} templates")
    own = row("treebank", ours(run).cpu_seconds, WORK / "ours.hdf")

    parts = count // FEWER.get(config, SAMPLE)
    (WORK / config).mkdir(exist_ok=True)
    sample = export(run.path, WORK / config / "bank.hdf", parts=parts).paths[parts // 2]
    if seconds := theirs(sample, f_high):
        print(f"  {min(seconds) / own:.0f} times the speed of PyCBC's quickest")

    found = compared(WORK / "ours.hdf", range(parts // 2, count, parts), segment=size(256, 16), f_high=f_high)
    off = np.abs(found.stored / found.mismatch - 1).max()
    print(
        f"  true mismatch of {len(found.mismatch)}: at most {found.mismatch.max():.2e}, in white noise "
        f"{found.in_white_noise.max():.2e}; the stored one is within {off:.1%}"
    )


def memory() -> None:
    """Compress a small bank and a large one of like templates."""
    for match in cases([0.97, 0.994]):
        run = build("light-bbh", str(match), "bank.placement=centers", f"bank.minimal_match={match}")
        timing = ours(run)
        print(f"{run.read_summary()['templates']:>9,} templates: {timing.peak_memory_mb:.0f} MB at the peak")


if __name__ == "__main__":
    WORK.mkdir(parents=True, exist_ok=True)
    names = sys.argv[1:] or [*cases(["bbh", "light-bbh", "bns", "higher-modes", "precessing"]), "memory"]
    if not all(name == "memory" or (ROOT / f"configs/{name}.toml").exists() for name in names):
        sys.exit(__doc__)
    print(hardware())
    for name in names:
        memory() if name == "memory" else compare(name)
