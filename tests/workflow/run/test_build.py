"""Whole builds from the command line: the bank file, equality to the bit, resuming, and the run folder's guards."""

import json
import shutil
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
import zarr

from cluster_tools import LOCAL_SITE, heed_ctrl_c, truncate
from conftest import CONFIGS, ROOT, treebank
from geometry import by_rejection, check_cells
from treebank.cli import main
from treebank.config.problem import load_problem
from treebank.runners.driver import holding
from treebank_core.space.binaries import Binaries
from treebank_core.waves.waveform import SignalModel

BBH, TILES = CONFIGS / "bbh.toml", ROOT / "tests/configs/tiles.toml"
CENTERS = ["--set", "bank.placement=centers", "--no-validate"]


def datasets(out):
    with h5py.File(out / "bank.hdf") as file:
        return {name: file[name][...] for name in file}


def assert_same_bank(first, second):
    ours, theirs = datasets(first), datasets(second)
    assert ours.keys() == theirs.keys()
    for name in ours:
        assert ours[name].tobytes() == theirs[name].tobytes(), name


def build_here(config, out, *options):
    return main(["build", str(config), "--out", str(out), "--workers", "1", *options])


def checkpoints(out):
    """When each task's checkpoint was written."""
    return {path.parent.name: path.stat().st_mtime_ns for path in out.glob("run.zarr/*_*/zarr.json")}


def start_until(arguments, ready):
    command = [sys.executable, "-m", "treebank", *map(str, arguments)]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    process = subprocess.Popen(command, **pipes, preexec_fn=heed_ctrl_c)
    while not ready():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.003)
    return process


@pytest.mark.parametrize("fixture", ["bbh_centers", "bbh_optimized"])
def test_the_bank_is_as_specified(request, fixture):
    out = request.getfixturevalue(fixture)
    bank = datasets(out)
    binaries = Binaries.among(bank)
    mass1, mass2 = bank["mass1"], bank["mass2"]
    assert (np.diff((mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2) >= 0).all()
    assert (mass1 >= mass2).all()
    assert len(np.unique(binaries.table(), axis=0)) == len(np.unique(bank["template_id"])) == len(binaries)
    signals = by_rejection(load_problem(BBH)[0].region, 2000, np.random.default_rng(0))
    check_cells(np.stack([bank["cell_min"], bank["cell_max"]], axis=1), binaries, signals)

    summary = json.loads((out / "summary.json").read_text())
    stored = json.loads((out / "run.zarr/zarr.json").read_text())["attributes"]
    with h5py.File(out / "bank.hdf") as file:
        assert file.attrs["format_version"] == stored["format_version"] == 4
        assert json.loads(file.attrs["config"]) == stored["config"] == summary["config"]
        assert json.loads(file.attrs["versions"])["lalsuite"] == stored["versions"]["lalsuite"]
        assert file.attrs["noise_checksum"] == stored["noise_checksum"] == load_problem(BBH)[0].noise_checksum
    assert summary["templates"] == len(binaries)

    group = zarr.open_group(out / "run.zarr", mode="r")["bank"]
    assert set(group.array_keys()) == bank.keys() - {"approximant"}
    for name, array in group.arrays():
        assert array.dtype == bank[name].dtype and np.array_equal(array[:], bank[name]), name


@pytest.mark.parametrize(("depth", "workers"), [(0, 1), (7, 1), (5, 2), (16, 1)])
def test_depth_and_workers_do_not_change_the_bank(tmp_path, depth, workers):
    small = [*CENTERS, "--set", "region.mass2=[25,100]"]
    assert build_here(BBH, tmp_path / "plain", *small) == 0
    treebank(
        "build", BBH, "--out", tmp_path / "other", "--workers", workers, "--set", f"tree.split_depth={depth}", *small
    )
    assert_same_bank(tmp_path / "plain", tmp_path / "other")


def test_a_build_killed_again_and_again_ends_with_the_same_bank(tmp_path, bbh_centers):
    out = tmp_path / "run"
    arguments = ["build", BBH, "--out", out, "--workers", 1, "--set", "tree.split_depth=6", *CENTERS]
    moments = [
        out.exists,
        lambda: len(checkpoints(out)) >= 3,
        lambda: len(checkpoints(out)) >= 9 and any(out.glob(".treebank-scratch/grow_*")),
        lambda: any(out.glob(".partial-bank.hdf")) or (out / "bank.hdf").exists(),
    ]
    kept = {}
    for moment in moments:
        process = start_until(arguments, moment)
        process.kill()
        process.communicate()
        assert kept.items() <= checkpoints(out).items()
        kept = checkpoints(out)
    treebank(*arguments)
    assert checkpoints(out) == kept
    assert_same_bank(out, bbh_centers)


def test_an_optimized_bank_survives_ctrl_c_damage_and_another_runner(tmp_path):
    plain, out = tmp_path / "plain", tmp_path / "run"
    assert build_here(TILES, plain) == 0
    arguments = ["build", TILES, "--out", out, "--set", "tree.split_depth=4"]
    process = start_until([*arguments, "--workers", 1], (out / "run.zarr/cover_00000").exists)
    process.send_signal(signal.SIGINT)
    assert "same command again" in process.communicate()[1]
    assert process.returncode == 130
    assert "interrupted" in treebank("status", out).stdout

    before = checkpoints(out)
    truncate(out, "cover_00000")
    assert "cover_00000 is damaged" in treebank(*arguments, "--workers", 2).stderr
    assert [name for name in before if checkpoints(out)[name] != before[name]] == ["cover_00000"]
    assert_same_bank(out, plain)


def test_a_finished_run_is_left_alone_unless_its_bank_is_damaged(tmp_path, bbh_centers):
    out = shutil.copytree(bbh_centers, tmp_path / "run")
    written = (out / "bank.hdf").stat().st_mtime_ns
    assert build_here(BBH, out, *CENTERS) == 0
    assert (out / "bank.hdf").stat().st_mtime_ns == written
    (out / "bank.hdf").write_bytes(b"cut short")
    assert build_here(BBH, out, *CENTERS) == 0
    assert [path.read_bytes() for path in out.glob("bank-changed-*.hdf")] == [b"cut short"]
    assert (out / "bank.hdf").read_bytes() == (bbh_centers / "bank.hdf").read_bytes()


@pytest.mark.parametrize("verb", [["build", "--workers", "1"], ["dag", "--site", str(LOCAL_SITE)]])
def test_a_damaged_group_of_the_bank_is_written_again(tmp_path, capfd, bbh_centers, verb):
    out = shutil.copytree(bbh_centers, tmp_path / "run")
    zarr.open_array(out / "run.zarr/bank/mass1", mode="r+")[0] = 1
    assert main([*verb, str(BBH), "--out", str(out), *CENTERS[:2]]) == 0
    assert "written again from bank.hdf" in capfd.readouterr().err
    assert np.array_equal(zarr.open_array(out / "run.zarr/bank/mass1", mode="r")[:], datasets(out)["mass1"])


def test_a_changed_config_or_curve_is_refused(tmp_path, capfd):
    curve = np.loadtxt(ROOT / "workflow/treebank/data/o4_psd.txt")
    np.savetxt(tmp_path / "psd.txt", curve)
    options = [*CENTERS, "--set", f"noise.file={tmp_path / 'psd.txt'}", "--set", "region.mass2=[40,100]"]
    assert build_here(BBH, tmp_path / "run", *options) == 0
    before = (tmp_path / "run/bank.hdf").read_bytes()
    assert build_here(BBH, tmp_path / "run", *options, "--set", "bank.minimal_match=0.95") == 2
    assert "bank.minimal_match was 0.97 and is now 0.95" in capfd.readouterr().err
    curve[200, 1] *= 1.001
    np.savetxt(tmp_path / "psd.txt", curve)
    assert build_here(BBH, tmp_path / "run", *options) == 2
    assert "the noise curve" in capfd.readouterr().err
    assert (tmp_path / "run/bank.hdf").read_bytes() == before


@pytest.mark.parametrize(
    ("fixture", "keys"),
    [
        ("bbh_optimized", {"bank.max_templates": 1e6, "tree.templates_per_cell": 2, "tree.max_cell_volume": 0.1}),
        ("bbh_centers", {"bank.seed": 5, "bank.coverage": 0.9, "bank.sources_share": 0, "waveform.f_ref": 30}),
        ("bbh_centers", {"tree.split_depth": 5, "region.ns_spin": [0, 0.1], "bank.ignore_columns": "x"}),
    ],
)
def test_a_key_that_cannot_change_the_bank_leaves_a_finished_run_alone(request, tmp_path, capfd, fixture, keys):
    out = shutil.copytree(request.getfixturevalue(fixture), tmp_path / "run")
    before = [(out / name).read_bytes() for name in ("bank.hdf", "summary.json")]
    options = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    assert build_here(BBH, out, *CENTERS[:2] * (fixture == "bbh_centers"), *options) == 0
    (note,) = [line for line in capfd.readouterr().err.splitlines() if "cannot change the bank" in line]
    assert all(f"{key} was" in note for key in keys)
    assert [(out / name).read_bytes() for name in ("bank.hdf", "summary.json")] == before


def test_a_half_finished_run_keeps_its_subtrees_under_another_split_depth(tmp_path, bbh_centers):
    out = tmp_path / "run"
    shutil.copytree(bbh_centers / "run.zarr", out / "run.zarr")
    for task in ("plan", "grow_00001"):  # a new plan of another depth would not fit the subtrees that are left
        shutil.rmtree(out / "run.zarr" / task)
    kept = checkpoints(out)
    assert build_here(BBH, out, *CENTERS, "--set", "tree.split_depth=4", "--set", "bank.max_templates=1e6") == 0
    assert kept.items() < checkpoints(out).items()
    assert_same_bank(out, bbh_centers)


@pytest.mark.parametrize(
    ("fixture", "setting"),
    [
        ("bbh_centers", "tree.templates_per_cell=2"),
        ("bbh_optimized", "bank.seed=5"),
        ("bbh_optimized", "bank.sources_share=0"),
    ],
)
def test_a_key_that_this_placement_heeds_is_refused(request, capfd, fixture, setting):
    options = [*CENTERS[:2] * (fixture == "bbh_centers"), "--set", setting, "--dry-run"]
    assert build_here(BBH, request.getfixturevalue(fixture), *options) == 2
    assert f"other settings: {setting.partition('=')[0]} was" in capfd.readouterr().err


def test_two_drivers_cannot_share_a_folder(tmp_path):
    with holding(tmp_path, load_problem(BBH)[0]):
        assert "in use by process" in treebank("build", BBH, "--out", tmp_path, expect=2).stderr
        assert "running" in treebank("status", tmp_path).stdout


@pytest.mark.parametrize("name", ["bank.hdf", "thesis.tex", "run.zarr/zarr.json"])
def test_a_folder_that_is_not_ours_is_left_as_it_is(tmp_path, capfd, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    before = sorted(tmp_path.rglob("*"))
    assert build_here(BBH, tmp_path) == build_here(BBH, tmp_path / name) == main(["status", str(tmp_path)]) == 2
    assert "not a treebank run" in capfd.readouterr().err
    assert sorted(tmp_path.rglob("*")) == before
    assert (tmp_path / name).read_text() == "{}"


def test_a_waveform_that_fails_in_mid_run_keeps_what_is_done(tmp_path, capfd, monkeypatch, bbh_centers):
    out, strain = tmp_path / "run", SignalModel.strain

    def failing(model, binaries, frequency):
        """LALSimulation itself refuses a spin past 1."""
        return strain(model, binaries.changed(spin1z=binaries.spin1z + 5 * (len(checkpoints(out)) == 2)), frequency)

    with monkeypatch.context() as patched:
        patched.setattr(SignalModel, "strain", failing)
        assert build_here(BBH, out, *CENTERS) == 1
    assert "IMRPhenomD failed at mass1 = " in capfd.readouterr().err
    assert "failed" in treebank("status", out).stdout
    kept = checkpoints(out)
    assert build_here(BBH, out, *CENTERS) == 0
    assert len(kept) == 2
    assert kept.items() < checkpoints(out).items()
    assert_same_bank(out, bbh_centers)


def test_centers_warn_of_their_holes(tmp_path, capfd):
    assert build_here(CONFIGS / "bns.toml", tmp_path, *CENTERS[:2], "--set", "region.mass1=[1.3,1.35]") == 0
    printed = capfd.readouterr()
    assert "WARNING: this bank misses its promise" in printed.err
    assert "building: 100%" in printed.err
    assert "coverage" in printed.out
    assert not json.loads((tmp_path / "summary.json").read_text())["coverage"]["promise_kept"]


@pytest.mark.parametrize(
    "override",
    [
        "waveform.approximant=TaylorF2",
        "waveform.approximant=IMRPhenomXAS",
        "noise.model=aLIGOZeroDetHighPower",
        "region.bh_spin=[0,0]",
        "tree.metric=deterministic",
        "tree.metric=iterative",
    ],
)
def test_centers_cover_heavy_systems_with_any_model(tmp_path, capfd, override):
    settings = [override, "region.mass1=[40,60]", "region.mass2=[25,35]", "tree.templates_per_cell=0.25"]
    assert build_here(BBH, tmp_path, *CENTERS, *(word for each in settings for word in ("--set", each))) == 0
    capfd.readouterr()
    assert main(["validate", str(tmp_path), "-n", "300", "--equal-spins", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["covered"] > 0.9


@pytest.mark.parametrize("verb", ["build", "dag", "status", "validate", "export", "weights", "report"])
def test_every_verb_has_help(capfd, verb):
    assert main([verb, "--help"]) == 0
    assert f"treebank {verb}" in capfd.readouterr().out
