"""Count how often a build calls its waveform model. For a slow model nothing else decides the time.

The builds are timed as all others are, and `compare.py` reuses them.
"""

import json
import shutil
import sys
from dataclasses import asdict
from pathlib import Path

import builds
from timing import time_command

REGIONS = ("dephased", "lensed", "eccentric-harmonics", "two-tilts", "precessing", "higher-modes", "time-domain")


def build_and_count(count_file: Path, arguments: list[str]) -> int:
    """Run the command in this process, and write down the number of waveforms that it has made."""
    from treebank.cli import main
    from treebank_core.waves import generator

    calls, gather = 0, generator.filled

    def counting(approximant, binaries, *rest):
        nonlocal calls
        calls += len(binaries)
        return gather(approximant, binaries, *rest)

    generator.filled = counting
    code = main(arguments)
    count_file.write_text(str(calls))
    return code


def counted(region: str) -> tuple[builds.Build, int]:
    """Build a config, unless a counted run of it is there."""
    folder = builds.WORK / region
    count_file = folder.with_suffix(".calls")
    if not (count_file.exists() and folder.with_suffix(".json").exists()):
        shutil.rmtree(folder, ignore_errors=True)
        builds.WORK.mkdir(parents=True, exist_ok=True)
        command = [
            sys.executable,
            Path(__file__).resolve(),
            count_file,
            "build",
            builds.config(region),
            "--out",
            folder,
        ]
        timing = time_command([*command, "--workers", "1"], cwd=builds.WORK, log=folder.with_suffix(".log"))
        folder.with_suffix(".json").write_text(json.dumps(asdict(timing)))
    return builds.build(region), int(count_file.read_text())


def main() -> None:
    rows = []
    for region in builds.cases(REGIONS):
        built, calls = counted(region)
        summary, seconds = built.summary, built.timing.cpu_seconds
        promise = "kept" if summary["coverage"]["promise_kept"] else "MISSED"
        model = summary["config"]["waveform"]["approximant"]
        each = f"{calls / built.templates:,.1f}"
        rows.append([f"`{region}`", model, f"{built.templates:,}", promise, f"{calls:,}", each, f"{seconds:,.0f}"])
    header = ["region", "model", "templates", "promise", "calls", "a template", "CPU s"]
    builds.publish("calls", builds.table(header, rows))


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(build_and_count(Path(sys.argv[1]), sys.argv[2:]))
    main()
