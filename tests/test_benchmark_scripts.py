"""Every script in `benchmarks/` runs from end to end, in the tiny case that `benchmarks/builds.py` describes.

The peers run from the tests' environment, but for `pycbc_geom_nonspinbank`, which takes most of a minute even for 22
templates. Also left out are the installing of the peers and of SGNL, the check of PyCBC's FFT library, treebank's first
run and sbank's longer one, the report of `analysis.py`, and most rows of each table. `subsolar.py` builds on one
worker, and `designs.py real` is given a bank of ours, since those of 3-OGC are not in the repository.
"""

import multiprocessing
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from conftest import ROOT

pytestmark = pytest.mark.benchmark

BENCHMARKS = ROOT / "benchmarks"
SCRIPTS = sorted(
    path.name for path in BENCHMARKS.glob("*.py") if "__main__" in path.read_text() and path.name != "timing.py"
)
# The command lines of the scripts that need arguments. Any other runs once, with none.
ARGUMENTS = {
    "analysis.py": ["speed {run}"],
    "designs.py": ["sources", "searches", "real {banks}"],
    "memory.py": ["centers optimized hdf"],
    "projection.py": ["{run} --check --publish projection-o4"],
}
COMMANDS = [f"{script} {arguments}".strip() for script in SCRIPTS for arguments in ARGUMENTS.get(script, [""])]
# Importing these takes longer than most tiny cases do, so each script is forked from a process that has them.
LIBRARIES = ["conftest", "matplotlib.figure", "pycbc.waveform", "treebank.api"]
PATIENCE = 600  # seconds


@pytest.fixture(scope="module")
def places(tmp_path_factory):
    """Turn the tiny case on, with one scratch folder for all scripts, and make what their arguments name."""
    scratch = tmp_path_factory.mktemp("benchmarks")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TREEBANK_TINY_BENCHMARK", str(scratch))
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # or each of many processes compiles treebank
        code = "import builds; print(builds.build('bbh').folder)"
        run = Path(subprocess.check_output([sys.executable, "-c", code], cwd=BENCHMARKS, text=True).strip())
        (banks := scratch / "banks").mkdir()
        shutil.copy(run / "bank.hdf", banks / "bbh2.hdf")
        yield {"run": run, "banks": banks}


def as_main(script, arguments, output):
    """Do in this process what `python SCRIPT ARGUMENTS > OUTPUT` does."""
    with output.open("w") as out, output.with_suffix(".err").open("w") as err:
        os.dup2(out.fileno(), 1)
        os.dup2(err.fileno(), 2)
    os.chdir(output.parent)
    sys.argv, sys.path = [str(script), *arguments], [str(script.parent), *sys.path]
    try:
        runpy.run_path(str(script), run_name="__main__")
    finally:
        print(f"{sum(os.times()[:4]):.1f} CPU seconds", file=sys.stderr)


def published():
    """What a full benchmark may write in the repository. A file that is written again with the same bytes differs."""
    paths = [ROOT / "README.md", *(ROOT / "docs").glob("*.*"), *BENCHMARKS.glob("*.*"), *BENCHMARKS.glob("work/*")]
    return {path: path.stat().st_mtime_ns for path in paths}


def test_the_scripts_are_found():
    assert {"compare.py", *ARGUMENTS} <= set(SCRIPTS)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_script_runs_its_tiny_case(command, places, tmp_path):
    script, *arguments = (word.format(**places) for word in command.split())
    before, output = published(), tmp_path / "output"
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES)
    process = context.Process(target=as_main, args=(BENCHMARKS / script, arguments, output))
    process.start()
    process.join(PATIENCE)
    code = process.exitcode
    process.kill()
    printed = output.read_text()
    print(printed, output.with_suffix(".err").read_text())
    assert code == 0
    assert re.search(r"\d\.\d", printed), "it printed no figure"
    assert not re.search(r"\b(nan|inf)\b", printed, re.IGNORECASE)
    assert published() == before
