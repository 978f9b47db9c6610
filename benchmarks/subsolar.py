"""Build the sub-solar design on two workers, killing it once and resuming: `python benchmarks/subsolar.py`."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import asdict, replace

from builds import WORK, Build, config, publish, size
from timing import Timing, time_command

from treebank.run.coverage import percent

FOLDER = WORK / "sub-solar"
WORKERS = size(2, 1)
COMMAND = [
    sys.executable,
    "-m",
    "treebank",
    "build",
    config("searches/gstlal-sub-solar"),
    "--out",
    FOLDER,
    f"--workers={WORKERS}",
]
# The first run is killed once it has so many checkpoints of a stage.
CHECKPOINTS, STAGE = size((60, "cover"), (1, "grow"))


def killed_and_resumed() -> Build:
    """The wall time is that of both runs. The memory is the second driver's, which holds the whole bank."""
    record = FOLDER.with_suffix(".json")
    if not record.exists():
        shutil.rmtree(FOLDER, ignore_errors=True)
        WORK.mkdir(parents=True, exist_ok=True)
        began = time.monotonic()
        with subprocess.Popen(COMMAND, start_new_session=True) as first:
            while first.poll() is None and len(list(FOLDER.glob(f"run.zarr/{STAGE}_*"))) < CHECKPOINTS:
                time.sleep(size(1, 0.05))
            if first.returncode is not None:
                raise RuntimeError(f"the first run ended with code {first.returncode} before it could be killed")
            os.killpg(first.pid, signal.SIGKILL)
        before = time.monotonic() - began
        timing = time_command(COMMAND, cwd=WORK, log=FOLDER.with_suffix(".log"), cores=WORKERS)
        record.write_text(json.dumps(asdict(replace(timing, wall_seconds=before + timing.wall_seconds))))
    return Build(FOLDER, Timing(**json.loads(record.read_text())))


def main() -> None:
    built = killed_and_resumed()
    coverage, minutes = built.summary["coverage"], sum(built.summary["cpu_seconds"].values()) / 60
    log_mass, density, _ = figures = list(coverage["populations"].values())
    verdict = "kept" if coverage["promise_kept"] else "not kept"
    publish(
        "sub-solar",
        f"Ours has {built.templates:,} templates. They cover {percent(log_mass['covered'])} in log mass and "
        f"{percent(density['covered'])} by density, of {density['signals']:,} signals each; the worst match is "
        f"{min(each['worst'] for each in figures):.3f}, and the promise is {verdict}.\n"
        f"It took {minutes:.0f} CPU-minutes in tasks, {built.timing.wall_seconds / 60:.0f} minutes in all, and "
        f"{built.timing.peak_memory_mb:,.0f} MB in the driver.",
    )


if __name__ == "__main__":
    main()
