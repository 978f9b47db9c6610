"""Banks of plugins and of models in the time domain, from the config to every use of them."""

import csv
import json
import os
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
from distributed import LocalCluster
from pycbc.filter import match
from pycbc.psd import from_txt
from pycbc.waveform import FilterBank

import treebank
from cluster_tools import columns
from conftest import ROOT
from decompressing import compared
from pipelines import O4_PSD
from treebank.cli import main

BAND = "f_low = 20\nf_high = 512\n"
BANK = '[bank]\ncoverage = 0.9\nsources = "none"\n'
CONFIGS = {
    "ppe": f"""
        [region]
        mass1 = [12, 13]
        mass2 = [9, 10]
        cuts = ["ppebeta1 < 0.001 * mass1"]
        parameters = {{ppebeta1 = [0, 0.02]}}
        [waveform]
        approximant = "ppe"
        parameters = {{base_gr_approximant = "IMRPhenomD"}}
        {BAND}{BANK}
        [[zone]]
        where = "ppebeta1 < 0.003"
        minimal_match = 0.98
    """,
    "lensed": f"""
        [region]
        mass1 = [39, 40]
        mass2 = [29, 30]
        parameters = {{image_ratio = [0, 0.6], image_delay = [0.002, 0.01]}}
        [waveform]
        approximant = "lensed"
        {BAND}{BANK}
    """,
    "in-time": f"""
        [region]
        mass1 = [36, 44]
        mass2 = [26, 30]
        [search]
        sample_rate = 1024
        [waveform]
        approximant = "IMRPhenomT"
        {BAND}{BANK}
    """,
}
SIZE, SPACING = 2**13 + 1, 1 / 16


def run_command(*arguments, expect=0):
    assert main(list(map(str, arguments))) == expect


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("any")

    def build(name):
        (config := folder / f"{name}.toml").write_text(CONFIGS[name])
        if not (folder / name).exists():
            run_command("build", config, "--out", folder / name, "--workers", 1)
        return folder / name

    return build


@pytest.mark.parametrize("name", CONFIGS)
def test_pycbc_finds_the_stated_matches_with_the_rows_and_their_compressed_waveforms(built, name, tmp_path):
    run = built(name)
    bank = treebank.open_bank(run)
    assert bank.summary["coverage"]["promise_kept"] and len(bank) > 3
    with (run / "coverage.csv").open() as file:
        signals = sorted(csv.DictReader(file), key=lambda row: float(row["fitting_factor"]))[::200]
    with h5py.File(run / "bank.hdf") as ours, h5py.File(tmp_path / "signals.hdf", "w") as theirs:
        names = [key for key in ours.attrs["parameters"] if not key.startswith("template_")]
        assert len(set(ours["template_hash"])) == len(bank)
        for key in names:  # the signals as a bank, so that PyCBC makes both in one way
            theirs[key] = (
                [float(row[key]) for row in signals] if key in signals[0] else ours[key][:1].repeat(len(signals))
            )
        theirs.attrs["parameters"] = names
    templates, made = (
        FilterBank(str(path), SIZE, SPACING, complex) for path in (run / "bank.hdf", tmp_path / "signals.hdf")
    )
    psd = from_txt(O4_PSD, 4 * SIZE - 3, SPACING, 20, is_asd_file=False)
    for at, row in enumerate(signals):
        template = templates[int(row["template_id"])]
        pair = made[at], template
        for each in pair:
            each.resize(len(psd))  # so that the peak is sampled finely
        found = match(*pair, psd, 20, 512, subsample_interpolation=True)[0]
        assert found == pytest.approx(float(row["fitting_factor"]), abs=1e-3)
        if name != "lensed":
            assert template.chirp_length == pytest.approx(bank.template_duration[int(row["template_id"])], rel=1e-6)
    assert bank.summary["models_without_duration"] == ["lensed"] * (name == "lensed")

    run_command("export", run, tmp_path / "small.hdf", "--compress")
    found = compared(tmp_path / "small.hdf", range(3), segment=64, f_high=512)
    assert found.mismatch.max() < 1e-3 and np.abs(found.norm - 1).max() < 0.01 and np.abs(found.phase).max() < 0.05


def test_everything_else_works_with_a_plugins_bank(built, tmp_path, capsys):
    run = built("ppe")
    bank = treebank.open_bank(run)
    assert bank.summary["plugins"] == {"ppe": {"package": "tgr", "version": bank.summary["versions"]["tgr"]}}
    assert bank.ppebeta1.max() > 0.01 and (bank.ppebeta1 < 0.001 * bank.mass1).all()
    assert [zone["minimal_match"] for zone in bank.summary["coverage"]["zones"]] == [0.98, 0.97]
    own = bank.fitting_factors(bank.mass1, bank.mass2, ppebeta1=bank.ppebeta1)
    assert own.fitting_factor.min() > 0.9999 and own.row.tolist() == list(range(len(bank)))

    run_command("export", run, tmp_path / "bank.csv")
    run_command("export", run, tmp_path / "half.hdf", "--half", "left")
    run_command("export", run, tmp_path / "bank.xml", expect=2)
    assert "no column for ppebeta1 or base_gr_approximant" in capsys.readouterr().err
    figures = []
    for given in ([run], [tmp_path / "bank.csv", "--config", run.with_suffix(".toml")]):
        run_command("validate", *given, "--injections", run / "coverage.csv", "--json")
        figures.append(json.loads(capsys.readouterr().out))
    assert figures[0]["mean"] == figures[1]["mean"] > 0.98

    run_command("report", run, "--out", tmp_path / "page.html", "--signals", 100)
    page = (tmp_path / "page.html").read_text()
    assert "parameter-ppebeta1" in page and "[waveform.parameters]" in page
    assert bank.weights("observed").sum() == pytest.approx(1, abs=1e-4) == bank.weights(snr=8).sum()


def test_a_lists_own_columns_are_read_or_their_lack_is_said(built, tmp_path, capsys):
    run, path = built("ppe"), tmp_path / "list.txt"
    path.write_text("mass1 mass2\n12.5 9.5\n")
    run_command("validate", run, "--injections", path)
    assert "has no ppebeta1, so every signal is given ppebeta1 = 0" in capsys.readouterr().err
    path.write_text("mass1;mass2;PPE beta1\n12.5;9.5;0.3\n")
    run_command("validate", run, "--injections", path, "--json")
    assert json.loads(capsys.readouterr().out)["worst_signals"][0]["ppebeta1"] == 0.3
    path.write_text("mass1,mass2,ppebeta1,base_gr_approximant\n12.5,9.5,0,TaylorF2\n")
    run_command("validate", run, "--injections", path, expect=2)
    assert 'has base_gr_approximant = "TaylorF2"' in capsys.readouterr().err


def test_a_bank_is_made_with_its_own_parameters_under_a_config_that_lacks_them(built, tmp_path, capsys):
    run, plain = built("ppe"), tmp_path / "plain.toml"
    plain.write_text(f"[region]\nmass1 = [12, 13]\nmass2 = [9, 10]\n[waveform]\n{BAND}")
    run_command("validate", run, "--config", plain, "--signals", 30, "--out", tmp_path / "scores.csv")
    scores = np.genfromtxt(tmp_path / "scores.csv", delimiter=",", names=True)
    same = treebank.open_bank(run).fitting_factors(scores["mass1"], scores["mass2"], ppebeta1=0)
    np.testing.assert_allclose(scores["fitting_factor"], same.fitting_factor, atol=1e-3)
    run_command("build", plain, "--dry-run", "--set", f"bank.extend={run}", expect=2)
    assert "has the parameter ppebeta1; give a range for it" in capsys.readouterr().err


def test_an_ordinary_bank_is_extended_by_a_plugin_with_its_own_durations(tmp_path):
    region, bank = {"mass1": [20, 21], "mass2": [15, 16]}, {"coverage": 0.9, "sources": "none"}
    first = treebank.build({"region": region, "waveform": {"f_low": 20}, "bank": bank}, tmp_path / "first", quiet=True)
    wider = {
        "region": region | {"parameters": {"Slowing": [0, 0.3]}},
        "waveform": {"approximant": "slowed", "f_low": 20, "max_duration": 2.2, "parameters": {"kin": "IMRPhenomD"}},
        "bank": bank | {"extend": str(tmp_path / "first"), "keep_rows": True},
    }
    second, kept = treebank.build(wider, tmp_path / "second", quiet=True), len(first)
    assert second.summary["coverage"]["promise_kept"] and len(second) > kept
    assert np.array_equal(second.mass1[:kept], first.mass1) and not second.Slowing[:kept].any()
    filters = FilterBank(str(tmp_path / "second/bank.hdf"), SIZE, SPACING, complex)
    theirs = np.array([filters[row].chirp_length for row in range(kept, len(second))])
    np.testing.assert_allclose(second.template_duration[kept:], theirs, rtol=1e-6)
    assert 2.19 < theirs.max() <= 2.2 and second.f_lower.max() > 20


def test_dask_gives_the_same_bank_and_a_worker_without_the_plugin_says_so(built, tmp_path, capsys):
    run = built("lensed")
    command = ["build", run.with_suffix(".toml"), "--out", tmp_path / "run"]
    worker = [sys.executable, "-m", "distributed.cli.dask_worker", "--no-nanny", "--no-dashboard", "--nthreads", "1"]
    with LocalCluster(n_workers=0, dashboard_address="127.0.0.1:0", host="127.0.0.1", scheduler_port=0) as cluster:
        for path, expect in (("", 1), (os.environ["PYTHONPATH"], 0)):
            joined = [*worker, "--host", "127.0.0.1", cluster.scheduler_address]
            with subprocess.Popen(joined, env=os.environ | {"PYTHONPATH": path}, stderr=subprocess.DEVNULL) as process:
                try:
                    run_command(*command, "--scheduler", cluster.scheduler_address, expect=expect)
                finally:
                    process.terminate()
            assert ("a Dask worker has no odd-models and the driver has 1.2" in capsys.readouterr().err) == bool(expect)
    assert columns(tmp_path / "run") == columns(run)


def test_the_tutorial_shows_the_plugin_that_is_tested():
    page = (ROOT / "docs/waveforms.md").read_text()
    for name in ("two_images.py", "pyproject.toml"):
        assert (ROOT / "docs/two_images" / name).read_text() in re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
