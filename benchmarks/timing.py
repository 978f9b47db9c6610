"""Time a whole process pinned to its cores (Linux only).

The command starts from a small launcher, which is this file run as a script, because Linux counts the
memory of the process that forks a child in that child's peak.
"""

import json
import os
import platform
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMEXPR")}
LOAD_INTERVAL = 5.0  # seconds; the kernel updates the load average this often


@dataclass(frozen=True)
class Timing:
    """What a command cost, start-up and imports included."""

    cpu_seconds: float  # user and system, with the children that the command waited for: not Dask's workers
    wall_seconds: float
    peak_memory_mb: float  # resident set of the largest process, in units of 10^6 bytes
    load_average: float  # the machine's one-minute load, averaged over the run; near 1 if otherwise idle

    def then(self, later: "Timing") -> "Timing":
        """Return the cost of this command followed by another."""
        wall = self.wall_seconds + later.wall_seconds
        load = (self.load_average * self.wall_seconds + later.load_average * later.wall_seconds) / wall
        cpu = round(self.cpu_seconds + later.cpu_seconds, 2)
        return Timing(cpu, wall, max(self.peak_memory_mb, later.peak_memory_mb), load)


def time_command(
    command: Sequence[str | Path], *, cwd: Path, log: Path, env: Mapping[str, str] | None = None, cores: int = 1
) -> Timing:
    """Run `command` in `cwd` on the last `cores` cores, one thread a process; `env` adds to the environment.

    Both of its output streams go to `log`. Raises `RuntimeError` if it fails.
    """
    with log.open("w") as output:
        launcher = subprocess.run(
            [sys.executable, Path(__file__).resolve(), str(cores), *command],
            cwd=cwd,
            env={**os.environ, **ONE_THREAD, **(env or {})},
            stdout=subprocess.PIPE,
            stderr=output,
        )
    if launcher.returncode:
        ending = "\n".join(log.read_text(errors="replace").splitlines()[-10:])
        raise RuntimeError(f"{command[0]} failed; {log} ends with:\n{ending}")
    return Timing(**json.loads(launcher.stdout))


def hardware() -> str:
    """Describe this machine in one line: processor, cores and memory."""
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{next(models, platform.machine())}, {os.cpu_count()} cores, {memory:.0f} GiB"


def _launch(cores: int, command: Sequence[str]) -> int:
    """Run `command` on the last cores, print its `Timing` as JSON and return its exit code."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])
    loads = []
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=sys.stderr) as process:
        while process.returncode is None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(LOAD_INTERVAL)
            loads.append(os.getloadavg()[0])
    wall = time.perf_counter() - start
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    figures = (usage.ru_utime + usage.ru_stime, wall, usage.ru_maxrss * 1024 / 1e6, statistics.fmean(loads))
    print(json.dumps(asdict(Timing(*(round(figure, 2) for figure in figures)))))
    return process.returncode


if __name__ == "__main__":
    sys.exit(_launch(int(sys.argv[1]), sys.argv[2:]))
