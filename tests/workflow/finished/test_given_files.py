"""What the commands, the config and the Python interface do with people's files, and without file locks."""

import json
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest

import treebank
from conftest import CONFIGS
from pipelines import write_injections
from treebank.cli import main
from treebank.config.problem import load_problem
from treebank.finished.scoring import open_subject
from treebank_core.space.binaries import Binaries

TIDAL = "mass1,mass2,lambda_tilde\n30,20,400\n"
REGION = {"region": {"mass1": [28, 32], "mass2": [19, 22]}, "waveform": {"f_low": 25, "f_high": 256}}
NO_LOCKS = "#include <errno.h>\nint flock(int file, int operation) { errno = ENOLCK; return -1; }\n"
COMMANDS = """
import json, sys, h5py, pytest
from treebank.cli import main
with pytest.raises(OSError, match="No locks"):
    h5py.File(sys.argv[1])
assert not any(map(main, json.loads(sys.argv[2])))
"""


def test_ignore_columns_in_commands(bbh_centers, tmp_path, capsys):
    (path := tmp_path / "list.csv").write_text(TIDAL)
    validate = ["validate", str(bbh_centers), "--injections", str(path), "--workers", "1", "--json"]
    for command in (validate, ["weights", str(bbh_centers), str(tmp_path / "out.h5"), "--population", str(path)]):
        assert main(command) == 2
        assert "--ignore-columns lambda_tilde" in capsys.readouterr().err
        assert main([*command, "--ignore-columns", "lambda_tilde, typo"]) == 0
        said = capsys.readouterr().err
        assert "no use is made of lambda_tilde" in said
        assert "has typo, which you asked to ignore" in said


def test_ignore_columns_in_a_build(tmp_path, capsys):
    (path := tmp_path / "list.csv").write_text(TIDAL)
    build = ["build", str(CONFIGS / "quickstart.toml"), "--dry-run", "--set", f"bank.extend={path}"]
    assert main(build) == 2
    assert main([*build, "--ignore-columns", "lambda_tilde"]) == 0
    assert "no use is made of lambda_tilde" in capsys.readouterr().err


def test_our_own_bank_loses_no_column(bbh_centers):
    assert open_subject(bbh_centers, None, ignore_columns=["spin1z"]).templates.binaries.spin1z.any()


def test_ignore_columns_in_a_config_and_in_python(bbh_centers, tmp_path):
    (path := tmp_path / "list.csv").write_text(TIDAL)
    for key in ("extend", "sources"):
        with pytest.raises(treebank.InputError, match=f"bank.{key}.*looks like a tide"):
            load_problem(REGION | {"bank": {key: str(path)}})
        given = load_problem(REGION | {"bank": {key: str(path)}}, ["bank.ignore_columns=lambda_tilde,q"])[0].given
        assert [*given.kept.binaries.mass1, *given.sources.mass1] == [30]
    bank = treebank.open_bank(bbh_centers)
    (plain := tmp_path / "plain.csv").write_text("30 20\n")
    assert np.array_equal(bank.weights(path, ignore_columns=["lambda_tilde"]), bank.weights(plain))
    with pytest.raises(treebank.InputError, match=r"no use for lambda_tilde.*ignore_columns"):
        bank.fitting_factors(30, 20, lambda_tilde=400)
    ignoring = bank.fitting_factors(30, 20, lambda_tilde=400, ignore_columns="lambda_tilde")
    assert ignoring.fitting_factor == bank.fitting_factors(30, 20).fitting_factor


def test_a_bank_that_extends_sgn_manifolds_keeps_its_ids(tmp_path):
    centers = np.array([[np.log10(31), np.log10(21), 0], [np.log10(29), np.log10(20), 0]])
    with h5py.File(tmp_path / "cells.h5", "w") as file:
        file.update(mins=centers - 0.01, maxes=centers + 0.01, ids=[7_654_321, 42])
        file.create_group("metric/coord_func/log10m1_log10m2_chi")
    settings = {"extend": str(tmp_path / "cells.h5"), "sources": "none", "coverage": 0.9}
    bank = treebank.build(REGION | {"bank": settings}, tmp_path / "run", quiet=True)
    mass1 = dict(zip(bank.template_id, bank.mass1, strict=True))
    assert (mass1[7_654_321], mass1[42]) == pytest.approx((31, 29))


def test_pycbc_injects_our_signal_only_with_the_f_ref_that_we_name(bbh_centers, tmp_path, capsys):
    from pycbc.filter import match
    from pycbc.waveform import get_fd_waveform, get_td_waveform

    given = {"mass1": 40.0, "mass2": 10.0, "spin1x": 0.8, "inclination": 1.4}
    write_injections(tmp_path / "list.xml", Binaries.of(**given, f_ref=25))  # as its f_lower
    subject = open_subject(bbh_centers, None, signal_model="IMRPhenomXPHM")
    row = subject.listed(tmp_path / "list.xml").row(0)
    assert "1 of the injections have no f_ref; it is taken as their f_lower, 25 Hz" in (said := capsys.readouterr().err)
    assert "--injection-f-ref 25" in said

    def injected_match(**f_ref):
        wave = get_td_waveform(approximant="IMRPhenomXPHM", delta_t=1 / 1024, f_lower=25, **given, **f_ref)[0]
        theirs = wave.to_frequencyseries()
        ours = get_fd_waveform(approximant="IMRPhenomXPHM", delta_f=theirs.delta_f, f_lower=20, f_final=512, **row)[0]
        return match(ours, theirs, low_frequency_cutoff=26, high_frequency_cutoff=400, subsample_interpolation=True)[0]

    assert injected_match() < 0.95
    assert injected_match(f_ref=25) > 0.999
    (tmp_path / "list.csv").write_text(f"{','.join(given)},f_lower,f_ref\n40,10,0.8,1.4,25,25\n")
    subject.listed(tmp_path / "list.csv")
    assert "--injection-f-ref" not in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="LD_PRELOAD is Linux's")
def test_a_file_system_without_locks(bbh_centers, tmp_path):
    shim = tmp_path / "no_locks.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", shim], input=NO_LOCKS, text=True, check=True)
    with h5py.File(tmp_path / "list.h5", "w") as file:
        file.update(mass1=[30.0], mass2=[20.0])
    twice = [["export", str(bbh_centers), "out.hdf"], ["weights", str(bbh_centers), "w.h5", "--population", "list.h5"]]
    commands = json.dumps([*twice, *twice, ["validate", "out.hdf", "--injections", "list.h5", "--workers", "1"]])
    environment = {name: value for name, value in os.environ.items() if name != "HDF5_USE_FILE_LOCKING"}
    environment["LD_PRELOAD"] = str(shim)
    subprocess.run([sys.executable, "-c", COMMANDS, "list.h5", commands], cwd=tmp_path, env=environment, check=True)


def test_a_bank_that_the_caller_has_open(bbh_centers):
    with h5py.File(bbh_centers / "bank.hdf") as file:
        assert len(treebank.open_bank(bbh_centers)) == len(file["mass1"])
