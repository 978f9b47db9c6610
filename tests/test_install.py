"""The package works when installed as a user would install it, away from the checkout."""

import os
import shutil
import subprocess
import sys
import venv

from conftest import CONFIGS, ROOT


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-3000:]
    return result.stdout


def test_a_wheel_and_a_git_url_each_build_a_bank(tmp_path):
    source, home, tools = tmp_path / "source", tmp_path / "home", tmp_path / "venv/bin"
    for name in ("treebank_core", "workflow"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "Test", cwd=source)
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, cwd=source)
    venv.create(tools.parent, with_pip=True)
    home.mkdir()
    shutil.copy(CONFIGS / "quickstart.toml", home)

    # The first install must bring every dependency itself.
    installs = {"wheel": [*tmp_path.glob("*.whl")], "git": ["--no-deps", "--force-reinstall", f"git+file://{source}"]}
    for out, arguments in installs.items():
        run(tools / "pip", "install", "--no-compile", *arguments, cwd=home)
        options = ["--set", "bank.placement=centers", "--no-validate", "--workers", 1]
        assert "bank.hdf" in run(tools / "treebank", "build", "quickstart.toml", "--out", out, *options, cwd=home)
    assert (home / "wheel/bank.hdf").read_bytes() == (home / "git/bank.hdf").read_bytes()
    everything = (
        "import importlib, pkgutil, numdifftools, treebank\n"
        "for module in pkgutil.walk_packages(treebank.__path__, 'treebank.'): importlib.import_module(module.name)\n"
        "print(treebank.__file__)"
    )
    installed = run(tools / "python", "-c", everything, cwd=home).strip()
    assert installed.startswith(str(tools.parent))
    assert {path.name for path in (ROOT / "workflow/treebank/report").glob("*.html")} <= set(
        os.listdir(os.path.join(os.path.dirname(installed), "report"))
    )
