"""Fixtures that all tests share."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"

# PyCBC finds the plugins of the tests here, in this process and in its children, as if they were installed.
PLUGINS = [str(ROOT / "tests/plugins"), str(ROOT / "docs/two_images")]
sys.path += PLUGINS
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), *PLUGINS]))


def treebank(*arguments, expect=0, **options):
    """Run the command as a user would, and check its exit code."""
    command = [sys.executable, "-m", "treebank", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == expect, result.stderr
    assert "Traceback" not in result.stderr
    return result


@pytest.fixture(scope="session")
def bbh_centers(tmp_path_factory):
    """A finished run of configs/bbh.toml with centers. Copy it before changing it."""
    out = tmp_path_factory.mktemp("bbh") / "centers"
    treebank("build", CONFIGS / "bbh.toml", "--out", out, "--workers", 1, "--set", "bank.placement=centers")
    return out


@pytest.fixture(scope="session")
def bbh_optimized(tmp_path_factory):
    """A finished run of configs/bbh.toml. Copy it before changing it."""
    out = tmp_path_factory.mktemp("bbh") / "optimized"
    treebank("build", CONFIGS / "bbh.toml", "--out", out, "--workers", 1)
    return out
