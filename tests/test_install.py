"""The package works when installed as a user would install it, away from the checkout."""

import os
import shutil
import subprocess
import sys
import tarfile
import venv
import zipfile

from conftest import CONFIGS, ROOT


def run(*command, cwd, expect=0, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | variables
    result = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == expect, result.stderr[-3000:]
    return result.stderr if expect else result.stdout


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def read_only(folder):
    """Return the start of a command that cannot write to a folder even as root, if this machine has namespaces."""
    unshare, mount, shell = map(shutil.which, ("unshare", "mount", "sh"))
    mounting = f'{mount} --bind -o ro "$0" "$0" && exec "$@"'
    start = [unshare, "--map-root-user", "--mount", shell, "-c", mounting, folder]
    return start if unshare and subprocess.run([*start, "true"], capture_output=True).returncode == 0 else []


def test_a_wheel_from_the_sdist_and_a_git_url_each_build_a_bank_with_no_compiler_and_no_writing(tmp_path):
    source, home, tools = tmp_path / "source", tmp_path / "home", tmp_path / "venv/bin"
    for name in ("treebank_core", "workflow"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    shutil.copy(ROOT / ".gitignore", source)
    (source / "treebank_core/stale_loops.so").touch()
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "Test", cwd=source)
    run(sys.executable, "-m", "build", "--outdir", tmp_path, cwd=source)  # the sdist, and from that the wheel
    (sdist,), (wheel,) = tmp_path.glob("*.tar.gz"), tmp_path.glob("*.whl")
    with tarfile.open(sdist) as sources, zipfile.ZipFile(wheel) as built:
        assert not [name for name in sources.getnames() if name.endswith(".so")]
        compiled = {name.split(".")[0] for name in built.namelist() if name.endswith(".so")}
    assert compiled == {str(path.relative_to(source).with_suffix("")) for path in source.glob("treebank_core/**/*.pyx")}
    venv.create(tools.parent, with_pip=True)
    home.mkdir()
    shutil.copy(CONFIGS / "quickstart.toml", home)

    bare = {"PATH": str(tools), "CC": "", "PYTHONDONTWRITEBYTECODE": "1"}

    # The first install must bring every dependency itself.
    installs = {"wheel": [wheel], "git": ["--no-deps", "--force-reinstall", f"git+file://{source}"]}
    for out, arguments in installs.items():
        run(tools / "pip", "install", "--no-compile", *arguments, cwd=home)
        (core,) = tools.parent.glob("lib/*/site-packages/treebank_core")
        installed = files_in(core)
        build = [tools / "treebank", "build", "quickstart.toml", "--set", "bank.placement=centers", "--no-validate"]
        assert "bank.hdf" in run(*read_only(core), *build, "--out", out, "--workers", 1, cwd=home, **bare)
        assert files_in(core) == installed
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
