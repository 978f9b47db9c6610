"""The commands on a finished bank: in many small pieces against one, and the refusal of a bank that is too large."""

import json

import h5py
import numpy as np
import pytest

import treebank
from conftest import CONFIGS
from treebank.cli import main
from treebank.disk import spool
from treebank.finished import bank as bank_module
from treebank.finished import room
from treebank.formats import ligolw
from treebank.formats.hdf import read_columns

SETTINGS = ["bank.placement=centers", "region.mass1=[30, 60]", "region.mass2=[30, 60]", "bank.sources=none"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("pieces") / "run"
    treebank.build(CONFIGS / "bbh.toml", out, overrides=SETTINGS, validate=False, quiet=True)
    return out


@pytest.fixture
def command(capfd):
    def call(*words, expect=0):
        assert main(list(map(str, words))) == expect
        return capfd.readouterr()

    return call


def in_pieces(run, monkeypatch):
    monkeypatch.setattr(spool, "PIECE_ROWS", len(read_columns(run / "bank.hdf")["mass1"]) // 4)
    return spool.PIECE_ROWS


@pytest.mark.parametrize(
    "words", ["b.hdf", "b.csv", "b.csv --half right", "b.hdf --parts 3", "b.hdf --half left --parts 2"]
)
def test_exports_are_the_same_to_the_byte(run, tmp_path, monkeypatch, command, words):
    def exported(folder):
        folder.mkdir()
        command("export", run, folder / words.split()[0], *words.split()[1:])
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    one = exported(tmp_path / "one")
    in_pieces(run, monkeypatch)
    assert one and exported(tmp_path / "many") == one


@pytest.mark.parametrize("options", [[], ["--sample-rate", 2048], ["--signal-model", "IMRPhenomXHM"]])
def test_validate_finds_the_same_templates(run, tmp_path, monkeypatch, command, options):
    def scores():
        out = tmp_path / "scores.csv"
        said = command("validate", run, "-n", 12, "--workers", 1, "--json", "--out", out, *options)
        return json.loads(said.out)["templates"], np.genfromtxt(out, delimiter=",", names=True)

    count, one = scores()
    piece = in_pieces(run, monkeypatch)
    again, many = scores()
    assert again == count and len(set(many["template_id"] // piece)) > 2
    for name in ("fitting_factor", "recovered"):
        assert many[name] == pytest.approx(one[name], abs=1e-3)
    assert np.array_equal(many["template_mass1"], treebank.open_bank(run).mass1[many["template_id"].astype(int)])


def test_signals_far_from_every_slab_get_their_poor_match(run, tmp_path, monkeypatch, command):
    (tmp_path / "list.csv").write_text("mass1,mass2\n22,21\n110,100\n")

    def worst():
        said = command("validate", run, "--injections", tmp_path / "list.csv", "--workers", 1, "--json")
        return [each["fitting_factor"] for each in json.loads(said.out)["worst_signals"]]

    one = worst()
    in_pieces(run, monkeypatch)
    assert 0.3 < one[0] < 0.85 and worst() == pytest.approx(one, abs=2e-3)


def test_a_late_row_is_named_by_its_place_in_the_file_and_warnings_come_once(run, tmp_path, monkeypatch, command):
    command("export", run, path := tmp_path / "b.hdf")
    piece = in_pieces(run, monkeypatch)
    with h5py.File(path, "r+") as file:
        file["template_id"][piece:] = 0
    said = command("validate", path, "-n", 2, "--workers", 1).err
    assert (
        said.count("is not used") == 1 and f"(in rows {piece + 1} to {2 * piece}, and likewise in later rows)" in said
    )
    with h5py.File(path, "r+") as file:
        file["spin1z"][3 * piece] = 2
    assert f"row {3 * piece + 1} " in command("validate", path, expect=2).err


@pytest.mark.parametrize(
    "words", ["export b.xml", "export b.h5 --for manifold", "weights w.h5", "weights w.h5 --by match", "report"]
)
def test_a_command_that_holds_the_whole_bank_refuses_a_large_one(run, tmp_path, monkeypatch, command, words):
    monkeypatch.chdir(tmp_path)
    verb, *rest = words.split()
    assert "would need about 350 MB" in command(verb, run, *rest, "--memory", 0.1, expect=2).err
    monkeypatch.setattr(room, "MOST_HELD", 10)
    assert "give --memory 1 " in command(verb, run, *rest, expect=2).err
    assert not list(tmp_path.iterdir()) and not (run / "report.html").exists()


def test_memory_allows_it_and_the_other_exports_need_none(run, tmp_path, monkeypatch, command):
    monkeypatch.setattr(room, "MOST_HELD", 10)
    command("weights", run, tmp_path / "w.h5", "--memory", 1)
    command("export", run, tmp_path / "b.xml", "--memory", 1)
    command("export", run, tmp_path / "b.hdf", "--half", "left")
    assert "--memory is nan" in command("report", run, "--memory", "nan", expect=2).err
    monkeypatch.setattr(ligolw, "_MOST_ID", 10)
    assert "ids only up to 10" in command("export", run, tmp_path / "b.xml", expect=2).err


def test_python_reads_a_large_bank_only_when_it_is_used(run, monkeypatch):
    whole = treebank.open_bank(run)
    monkeypatch.setattr(bank_module, "MOST_HELD", 10)
    large = treebank.open_bank(run)
    assert len(large) == len(whole.mass1) and large.summary and "mass1" not in vars(large)
    assert np.array_equal(large.find_cells(45, 40), whole.find_cells(45, 40)) and not large.lambda1.any()
    assert np.array_equal(large.mass1, whole.mass1) and not hasattr(treebank.open_bank(run), "nothing")
