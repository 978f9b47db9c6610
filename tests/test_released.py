"""Run folders that released versions wrote still open, and can be finished."""

import json
import tarfile

import numpy as np
import pytest

import treebank
from conftest import ROOT
from treebank.cli import main
from treebank.problem import FORMAT_VERSION

RELEASED = [ROOT / f"tests/released/format-{version + 1}.tar.gz" for version in range(FORMAT_VERSION)]


@pytest.fixture(params=RELEASED, ids=lambda path: path.name)
def folder(request, tmp_path):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_a_finished_run_opens_and_is_left_as_it_is(folder, capfd):
    out = folder / "finished"
    before = (out / "bank.hdf").read_bytes()
    assert main(["build", str(folder / "bank.toml"), "--out", str(out), "--workers", "1"]) == 0
    assert main(["validate", str(out), "-n", "200"]) == main(["export", str(out), str(folder / "bank.xml")]) == 0
    assert main(["status", str(out)]) == 0
    assert "finished" in capfd.readouterr().out
    assert (out / "bank.hdf").read_bytes() == before
    bank = treebank.open_bank(out)
    assert np.array_equal(bank.template_id, np.arange(len(bank)))


def test_a_half_finished_run_resumes(folder, capfd):
    assert main(["build", str(folder / "bank.toml"), "--out", str(folder / "unfinished"), "--workers", "1"]) == 0
    printed = capfd.readouterr().err
    assert "resuming: 5 of 7 tasks" in printed
    assert "WARNING" not in printed
    expected = len(treebank.open_bank(folder / "finished"))
    assert len(treebank.open_bank(folder / "unfinished")) == pytest.approx(expected, rel=0.3)
    assert main(["validate", str(folder / "unfinished"), "-n", "1000", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["covered"] >= 0.9
