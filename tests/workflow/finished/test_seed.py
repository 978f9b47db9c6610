"""The seed for SGNL's SNR optimizer, as sgn-manifold loads and divides it."""

import importlib

import numpy as np
import pytest

import treebank
from pipelines import CONSUMERS
from treebank.cli import main

BAND = {"f_low": 20, "f_high": 512}


@pytest.fixture
def manifold(monkeypatch):
    assert (CONSUMERS / "sgn_manifold").exists(), "run tests/consumers/install"
    monkeypatch.syspath_prepend(CONSUMERS)
    return importlib.import_module("sgn_manifold.sources.cbc")


def seed_of(run, folder):
    assert main(["export", str(run), str(folder / "seed.h5"), "--for", "manifold"]) == 0
    return str(folder / "seed.h5")


def small(folder, bank=None, **region):
    config = {"region": {"mass1": [25, 40], "mass2": [20, 30]} | region, "waveform": BAND}
    bank = bank | {"sources": "none"} if bank else {"placement": "centers"}
    treebank.build(config | {"bank": bank}, folder / "run", quiet=True, validate=False)
    return folder / "run"


def test_it_holds_each_cell_with_sgn_manifolds_own_metric(manifold, bbh_optimized, tmp_path, capsys):
    seed, bank = manifold.Bank.load(seed_of(bbh_optimized, tmp_path)), treebank.open_bank(bbh_optimized)
    assert "a seed and not the bank" in capsys.readouterr().out
    cells = [seed.rectangle_by_id(id) for id in bank.template_id]
    assert len(seed) == len(bank) and (np.diff(seed.pns) >= 0).all()
    np.testing.assert_equal([cell.mins for cell in cells], bank.cell_min)
    np.testing.assert_equal([cell.maxes for cell in cells], bank.cell_max)
    assert all(seed.inside(cell) for cell in cells[::20])
    assert (seed.metric.freq_low, seed.metric.freq_high, seed.metric.max_duration) == (10, 512, 128)
    for cell in cells[::200]:
        np.testing.assert_allclose(cell.g, seed.metric(cell.center), rtol=0.03)


def test_the_optimizers_steps_climb_to_a_signal(manifold, bbh_optimized, tmp_path):
    """It takes the cells near a trigger, and halves the loudest until their volume is that of a mismatch of 1e-4."""
    seed = manifold.Bank.load(seed_of(bbh_optimized, tmp_path))
    smallest = manifold.cover.tmpvol(1e-4, N=3)
    assert all(cell.proper_volume > smallest for cell in seed.rectangles)
    for signal in np.array([[1.5, 1.499, 0.2], [1.7, 1.2, -0.3]]):
        wave = seed.metric.waveform(signal)

        def scored(cells, wave=wave):
            return [(seed.metric.fft_match(wave, seed.metric.waveform(cell.center)), cell) for cell in cells]

        found = scored(seed.adjacent_pn_flat(seed.cfunc(signal), n=40))
        before = max(match for match, _ in found)
        for _ in range(6):
            loudest = [cell for _, cell in sorted(found, key=lambda pair: -pair[0])[:10]]
            found = scored(half for cell in loudest for half in cell.divide(reuse_g=True))
        assert before < 0.995 < max(match for match, _ in found)


def test_empty_cells_are_left_out_and_ids_are_kept(manifold, tmp_path, capsys):
    (tmp_path / "old.csv").write_text("mass1,mass2,template_id\n30,25,900\n90,80,500\n")
    run = small(tmp_path, {"extend": [str(tmp_path / "old.csv")]}, bh_spin=[0, 0])
    seed = manifold.Bank.load(seed_of(run, tmp_path), lightweight=True)
    assert "the 1 templates whose cell is empty are left out" in capsys.readouterr().out
    assert set(treebank.open_bank(run).template_id) - set(seed.ids) == {500}
    # With a third coordinate of no width, no cell would have a volume, and the optimizer would divide none.
    assert all(cell.proper_volume > manifold.cover.tmpvol(1e-4, N=2) for cell in seed.rectangles)
    assert seed.cfunc(seed.rectangle_by_id(900).center)[manifold.S1Z] == 0


def test_cells_without_a_volume_are_said(manifold, tmp_path, capsys):
    seed = manifold.Bank.load(seed_of(small(tmp_path, mass2=[20, 20], bh_spin=[-0.2, 0.2]), tmp_path))
    assert "no width in log10_mass2" in capsys.readouterr().err
    assert np.isfinite([cell.g for cell in seed.rectangles]).all()


def test_it_is_not_taken_for_the_bank(tmp_path, capsys):
    run = small(tmp_path, bh_spin=[-0.1, 0.1])
    seed = seed_of(run, tmp_path)
    assert seed_of(run, tmp_path) == seed
    (tmp_path / "more.toml").write_text('[region]\nmass1 = [25, 50]\nmass2 = [20, 30]\n[bank]\nextend = "seed.h5"\n')
    assert main(["export", str(run), str(tmp_path / "bank.h5")]) == 0
    refused = {
        f"validate {seed} --config {tmp_path}/more.toml": "is a seed",
        f"validate {run} --injections {seed}": "is a seed",
        f"build {tmp_path}/more.toml --out {tmp_path}/more": "is a seed",
        f"export {run} {seed}": "not an earlier output",
        f"export {run} {tmp_path}/bank.h5 --for manifold": "not an earlier output",
        f"export {run} {tmp_path}/seed.xml --for manifold": "ends in .h5",
        f"export {run} {seed} --for manifold --half left": "--half is for a bank",
        f"export {run} {seed} --for manifold --compress": "--compress is for a bank",
    }
    for command, message in refused.items():
        assert main(command.split()) == 2
        assert message in capsys.readouterr().err
