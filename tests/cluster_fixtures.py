"""Fixtures for the tests of the runners."""

import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pytest

from cluster_tools import Build, config_for, jobs_in
from conftest import treebank


@pytest.fixture(scope="session")
def twins(tmp_path_factory):
    """Return the in-process run of a placement, which every other runner must equal."""

    @cache
    def twin(placement):
        out = tmp_path_factory.mktemp("twin") / placement
        treebank("build", *config_for(placement), "--out", out, "--workers", 1, "--no-validate")
        return out

    return twin


@pytest.fixture
def placement():
    return "centers"


@pytest.fixture
def build(placement, twins, tmp_path):
    made = Build(placement, tmp_path / "run", tmp_path, twins(placement))
    yield made
    for process in made.processes:
        process.kill()
        process.communicate()


@pytest.fixture(scope="session")
def pool():
    """The folder of the running test pool. No other pool is ever used."""
    top = Path(os.environ.get("TREEBANK_POOL", "unset"))
    ours = shutil.which("condor_q") == str(top / "bin/condor_q")
    if not ours or subprocess.run(["condor_q"], capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no test pool is up; use `condor/pool run pytest`")
    return top


@pytest.fixture
def live(pool, build):
    """A build in a folder that jobs cannot see, and whose name needs quoting."""
    with tempfile.TemporaryDirectory(dir=pool / "home", ignore_cleanup_errors=True) as home:
        build.out = Path(home, "Ann's run; #1 (é)")
        yield build
        if left := jobs_in(build.out):
            subprocess.run(["condor_rm", *left], capture_output=True)
