"""A bank that is merged in many small pieces, against the same merged in one."""

import shutil
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from conftest import CONFIGS
from treebank.cli import main
from treebank.config.problem import load_problem
from treebank.disk import spool
from treebank.disk.sorting import Sorted, keyed, repeats
from treebank.disk.spool import Spool, in_pieces, joined
from treebank.formats.hdf import read_columns
from treebank.run import checkpoints, finishing
from treebank.run.cells import Placed, with_cells
from treebank.run.records import to_arrays
from treebank.run.store import RunFolder
from treebank.runners import work
from treebank.system.progress import Progress
from treebank_core.space.binaries import Binaries
from treebank_core.space.coordinates import coordinates_to_binaries
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.tree.assign import Branch, assign_cells
from treebank_core.tree.estimate import pilot_cells
from treebank_core.tree.growth import NO_CELL

BBH = CONFIGS / "bbh.toml"


@pytest.fixture(autouse=True)
def few_signals(monkeypatch):
    """In pieces as small as these, each signal is sought in nearly all."""
    monkeypatch.setattr(finishing, "CHECK_SIGNALS", 100)
    monkeypatch.setattr(finishing, "_BAND_SIGNALS", 10)


def build(out, *settings):
    options = [word for setting in settings for word in ("--set", setting)]
    assert main(["build", str(BBH), "--out", str(out), "--workers", "1", *options]) == 0
    return RunFolder(out)


def merged_again(run, out, monkeypatch, *settings):
    """Merge a finished run's checkpoints in five pieces or more."""
    shutil.copytree(run.store, out / "run.zarr", ignore=shutil.ignore_patterns("bank"))
    monkeypatch.setattr(spool, "PIECE_ROWS", run.read_summary()["templates"] // 5)
    return build(out, *settings)


def assert_same_bank(one, many):
    whole, pieced = read_columns(one.bank), read_columns(many.bank)
    assert list(whole) == list(pieced)
    assert [name for name in whole if whole[name].tobytes() != pieced[name].tobytes()] == []
    assert many.notes("bank")["checksum"] == one.notes("bank")["checksum"] and many.is_sound(many.store / "bank")
    first, second = (np.genfromtxt(run.coverage, delimiter=",", names=True) for run in (one, many))
    assert np.abs(first["fitting_factor"] - second["fitting_factor"]).max() < 1e-3
    assert np.mean(first["template_id"] == second["template_id"]) > 0.95
    assert np.array_equal(second["template_mass1"], pieced["mass1"][rows_of(pieced, second["template_id"])])
    assert not list(many.scratch.iterdir())


def rows_of(columns, ids):
    order = np.argsort(columns["template_id"])
    return order[np.searchsorted(columns["template_id"], ids, sorter=order)]


def test_centers(tmp_path, monkeypatch):
    settings = "bank.placement=centers", "region.mass1=[30, 60]", "region.mass2=[30, 60]", "bank.sources=none"
    one = build(tmp_path / "one", *settings)
    assert_same_bank(one, merged_again(one, tmp_path / "many", monkeypatch, *settings))


@pytest.mark.parametrize("keep_rows", ["true", "false"])
def test_an_optimized_bank_that_extends_another(tmp_path, monkeypatch, keep_rows):
    """Of the kept rows, one is outside the region, two share a place, and two far apart share a hash."""
    with h5py.File(tmp_path / "kept.hdf", "w") as file:
        file["mass1"], file["mass2"] = [60.0, 300.0, 40.0, 40.0, 31.0], [50.0, 20.0, 40.0, 40.0, 30.0]
        file["spin1z"], file["spin2z"] = [0, 0, 0.1, -0.1, 0], [0, 0, -0.1, 0.1, 0]
        file["template_id"], file["template_hash"] = [9, 7, 500, 3, 1], [11, 12, 0, 14, 11]
    settings = [f'bank.extend=["{tmp_path / "kept.hdf"}"]', f"bank.keep_rows={keep_rows}", "bank.coverage=0.95"]
    settings += ["region.mass1=[30, 60]", "region.mass2=[30, 60]", "bank.sources=none"]
    one = build(tmp_path / "one", *settings)
    many = merged_again(one, tmp_path / "many", monkeypatch, *settings)
    assert_same_bank(one, many)
    columns = read_columns(many.bank)
    assert len(set(columns["template_hash"])) == len(set(columns["template_id"])) == len(columns["mass1"])
    assert sorted(columns["template_id"][columns["cell_path"] == NO_CELL]) == [3, 7]
    assert (columns["template_id"][:5].tolist() == [9, 7, 500, 3, 1]) == (keep_rows == "true")


@pytest.mark.parametrize("piece", [3, 40])
def test_cells_are_those_of_the_whole_bank(tmp_path, monkeypatch, piece):
    """One template lies on the first cut, two come twice, and much of the tree has none."""
    problem = load_problem(BBH)[0]
    leaves = pilot_cells(problem.tree, rough=True)
    drawn = uniform_in_log_mass(problem.region, 400, np.random.default_rng(0))
    cut, point = Branch.root(problem.region, leaves).cut(), np.array([[1.7, 1.1, 0.0]])
    point[0, cut.axis] = cut.at
    binaries = Binaries.join(drawn[drawn.chi_eff > 0.1], coordinates_to_binaries(point))
    binaries = Binaries.join(binaries, binaries[[0, 50]])
    bounds, path = assign_cells(problem.region, leaves, binaries)
    monkeypatch.setattr(spool, "PIECE_ROWS", piece)
    placed = Spool(tmp_path, [to_arrays(Placed(binaries, binaries.mass1, np.arange(len(binaries))))])
    found = joined([to_arrays(each) for each in with_cells(problem, leaves, placed, np.empty(0, int))])
    order = np.argsort(found["placed-number"])
    assert np.array_equal(found["path"][order], path) and np.array_equal(found["bounds"][order], bounds)
    assert np.count_nonzero(path == NO_CELL) == 2


@pytest.mark.parametrize("piece", [1, 64, 3000, 10**6])
def test_sorting_and_repeats_agree_with_numpy(tmp_path, monkeypatch, piece):
    monkeypatch.setattr(spool, "PIECE_ROWS", piece)
    rng, count = np.random.default_rng(0), min(40 * piece, 10_000)
    key, tie = rng.integers(count // 3, size=count), rng.permutation(count)
    parts = np.array_split(np.arange(count), 7)
    pieces = list(Sorted(tmp_path, (keyed({"row": rows}, key[rows], tie[rows]) for rows in parts)).drain())
    assert np.array_equal(joined(pieces)["row"], np.lexsort((tie, key)))
    assert max(len(each["row"]) for each in pieces) < 1.1 * piece + 50
    values = np.column_stack([key, rng.choice([0.0, -0.0, 1.0], count)])
    later = np.delete(np.arange(count), np.unique(values, axis=0, return_index=True)[1])
    assert len(later) and np.array_equal(repeats(tmp_path, ((rows, values[rows]) for rows in parts[::-1])), later)


def test_a_column_that_only_some_parts_have_is_zero_in_the_others(tmp_path):
    parts = [{"a": np.ones(2)}, {"a": np.ones(1), "b": np.full(1, 5)}]
    for (found,) in (in_pieces(parts), Spool(tmp_path, parts).pieces()):
        assert found["b"].tolist() == [0, 0, 5]


def test_a_checkpoint_is_the_same_in_blocks_and_a_huge_shape_is_damage(tmp_path, monkeypatch):
    arrays = {"a": np.arange(3000.0).reshape(-1, 3)}
    whole = checkpoints.checksum(arrays, "label")
    monkeypatch.setattr(checkpoints, "_CHUNK_BYTES", 1000)
    checkpoints.write_checkpoint(tmp_path / "task", arrays, "label", tmp_path / "scratch")
    assert checkpoints.read_attributes(tmp_path / "task")["checksum"] == whole
    assert checkpoints.is_sound(tmp_path / "task", "label")
    metadata = tmp_path / "task/a/zarr.json"
    metadata.write_text(metadata.read_text().replace("1000", str(10**15)))
    assert not checkpoints.is_sound(tmp_path / "task", "label")


def test_the_driver_holds_only_the_latest_results(monkeypatch):
    monkeypatch.setattr(work, "_HELD_BYTES", 2000)
    run = SimpleNamespace(arrays=lambda name: {"a": np.full(100, float(name))})
    driver = work.Work(None, run, [], Progress("", 1, quiet=True))
    assert [driver.read(name)["a"][0] for name in "12324"] == [1, 2, 3, 2, 4]
    assert list(driver.held) == ["2", "4"]
