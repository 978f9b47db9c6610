"""The Python interface, used as its documentation says."""

import re
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest

import treebank
from conftest import CONFIGS, ROOT
from dense import fitting_factors
from treebank.config.problem import load_problem
from treebank.run.coverage import draw_signals
from treebank_core.matching.match import matches
from treebank_core.space.binaries import Binaries, component_masses
from treebank_core.space.coordinates import coordinates_to_binaries

MANUAL = (ROOT / "docs" / "api.md").read_text()
BBH, _ = load_problem(CONFIGS / "bbh.toml")


@pytest.fixture(scope="module")
def centers(bbh_centers):
    return treebank.open_bank(bbh_centers)


@pytest.fixture(scope="module", params=["bbh_centers", "bbh_optimized"])
def bank(request):
    return treebank.open_bank(request.getfixturevalue(request.param) / "bank.hdf")


def small_centers(out, **region):
    config = {"region": region, "waveform": {"f_low": 30, "f_high": 512}, "bank": {"placement": "centers"}}
    return treebank.build(config, out, validate=False, quiet=True), load_problem(config)[0]


def test_the_documented_examples_run_as_a_script_without_a_guard(tmp_path):
    (tmp_path / "examples.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)))
    result = subprocess.run([sys.executable, "examples.py"], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "mass-model.h5").exists()


def test_every_public_name_is_documented(centers):
    for name in (*treebank.__all__, *(name for name in dir(centers) if not name.startswith("_"))):
        assert re.search(rf"[`.]{name}[`(]", MANUAL), name
    assert all(getattr(treebank, name).__doc__ for name in treebank.__all__)


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, treebank; print({'numpy', 'lal', 'h5py', 'zarr', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_python_builds_the_bank_that_the_command_builds(bbh_centers, tmp_path):
    with pytest.warns(UserWarning, match="misses its promise"):
        built = treebank.build(str(CONFIGS / "bbh.toml"), str(tmp_path), overrides=["bank.placement=centers"])
    with h5py.File(bbh_centers / "bank.hdf") as file:
        for name in ("mass1", "mass2", "spin1z", "spin2z", "f_lower", "template_id", "cell_min", "cell_max"):
            assert np.array_equal(getattr(built, name), file[name])
    with pytest.raises(ValueError, match="read-only"):
        built.cell_min[0] = 0


def test_templates_and_signals_are_found_in_their_cells(bank):
    assert np.array_equal(bank.find_cells(bank.mass1, bank.mass2, bank.chi_eff), np.arange(len(bank)))
    signals = draw_signals(BBH, 20_000, 3)
    rows = bank.find_cells(signals.mass2, signals.mass1, signals.chi_eff)
    points = np.column_stack([*np.log10([signals.mass1, signals.mass2]), signals.chi_eff])
    assert ((bank.cell_min[rows] <= points) & (points <= bank.cell_max[rows])).all()
    assert (bank.find_cells([[10], [100]], [10, 100], 0.5) >= 0).tolist() == [[True, True], [True, True]]
    assert (bank.find_cells([np.nan, -20, 0, np.inf, 101, 20], 20, [0, 0, 0, 0, 0, 0.6]) == -1).all()
    assert bank.find_cells([], []).shape == (0,)


def test_volumes_add_up_to_a_region_that_is_a_box(tmp_path):
    bank, _ = small_centers(tmp_path / "box", mass1=[30, 60], mass2=[10, 30], bh_spin=[-0.2, 0.3])
    assert bank.cell_volume().sum() == pytest.approx(np.log10(2) * np.log10(3) * 0.5)
    assert np.array_equal(bank.cell_volume([3, 1]), bank.cell_volume()[[3, 1]])
    line, _ = small_centers(tmp_path / "line", mass1=[10, 60], mass2=[7, 7])
    assert line.cell_volume().sum() == pytest.approx(np.log10(6))
    assert np.array_equal(line.find_cells(line.mass1, 7), np.arange(len(line)))
    grid = line.refine(20, 7, splits=3)
    assert len(grid) == 8 * len(set(grid.parent)) > 8
    assert set(grid.mass2) == {7} and set(grid.chi_eff) == {0}


def test_the_metric_predicts_real_mismatches(bank):
    rng = np.random.default_rng(1)
    rows = rng.choice(np.flatnonzero(bank.mass1 > 1.3 * bank.mass2), 30)
    points = np.column_stack([np.log10(bank.mass1), np.log10(bank.mass2), bank.chi_eff])[rows]
    steps = rng.standard_normal((30, 3))
    steps *= np.sqrt(1e-3 / np.einsum("ni,nij,nj->n", steps, bank.metric(rows), steps))[:, None]
    real = 1 - matches(BBH.model, *(coordinates_to_binaries(points + half * steps) for half in (-0.5, 0.5)))
    assert real == pytest.approx(1e-3, rel=0.1)


def matches_with(model, signals, template):
    return matches(model, *map(Binaries.from_table, (signals, np.tile(template, (len(signals), 1)))))


def test_a_refined_grid_tiles_its_cells_and_recovers_nearby_signals_better(bank):
    grid = bank.refine(40, 15, 0.1, match=0.95, splits=7)
    assert ((bank.cell_min[grid.parent] <= grid.cell_min) & (grid.cell_max <= bank.cell_max[grid.parent])).all()
    parents = np.unique(grid.parent)
    assert len(parents) < len(bank) / 4
    inner = parents[bank.cell_min[parents, 0] > bank.cell_max[parents, 1]]  # clear of equal mass
    assert np.bincount(grid.parent, grid.volume)[inner] == pytest.approx(bank.cell_volume(inner))

    chirp, ratio, chi = np.random.default_rng(2).uniform([20.3, 2.1, 0.03], [21.3, 3.3, 0.17], (300, 3)).T
    nearby = np.column_stack([*component_masses(chirp, ratio), chi, chi])
    nearby = nearby[matches_with(BBH.model, nearby, [40, 15, 0.1, 0.1]) > 0.97]
    assert len(nearby) > 30
    coarse, fine = (
        1
        - fitting_factors(
            BBH.model, Binaries.from_table(np.column_stack(columns)), Binaries.from_table(nearby)
        ).fitting_factor
        for columns in (
            [bank.mass1, bank.mass2, bank.spin1z, bank.spin2z],
            [grid.mass1, grid.mass2, grid.chi_eff, grid.chi_eff],
        )
    )
    assert fine.mean() < coarse.mean() / 5  # 128 times the points in three dimensions would give 25


def test_refining_follows_a_neutron_star_ridge(tmp_path):
    bank, problem = small_centers(
        tmp_path, mass1=[1.2, 2], mass2=[1, 1.5], chirp_mass=[1.19, 1.23], bh_spin=[-0.2, 0.2]
    )
    grid = bank.refine(1.5, 1.3, 0, splits=0)
    chirp, ratio, chi = np.random.default_rng(3).uniform([1.2144, 1, -0.03], [1.2158, 1.6, 0.06], (3000, 3)).T
    ridge = np.column_stack([*component_masses(chirp, ratio), chi, chi])
    ridge = ridge[matches_with(problem.model, ridge, [1.5, 1.3, 0, 0]) > 0.97]
    cells = bank.find_cells(*ridge.T[:3])
    assert len(set(cells)) > 5
    assert np.isin(cells, grid.parent).mean() > 0.99
    assert len(grid) < len(bank) / 4


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda bank: bank.metric([3, -1]), "row -1 is not in the bank"),
        (lambda bank: bank.cell_volume(len(bank)), "is not in the bank"),
        (lambda bank: bank.cell_volume([0.5]), "whole numbers"),
        (lambda bank: bank.find_cells([1, 2], [1, 2, 3]), "arrays of one shape"),
        (lambda bank: bank.refine(1.4, 1.4), "no cell holds mass1 = 1.4"),
        (lambda bank: bank.refine([30, 40], 20), "one point"),
        (lambda bank: bank.refine(30, 20, match=97), "match is 97"),
        (lambda bank: bank.refine(30, 20, splits=23), "lower splits"),
        (lambda bank: treebank.build({"region": {"mass1": [5, 9]}}, "unused"), "region.mass2 is missing"),
        (lambda bank: treebank.build(CONFIGS / "bbh.toml", "unused", workers=0), "workers is 0"),
        (lambda bank: treebank.open_bank(CONFIGS), "not a treebank run"),
    ],
)
def test_bad_input_is_named(centers, call, words):
    with pytest.raises(treebank.InputError, match=words):
        call(centers)


def test_an_edited_or_missing_bank_is_refused(bbh_centers, tmp_path):
    run = shutil.copytree(bbh_centers, tmp_path / "run")
    with h5py.File(run / "bank.hdf", "r+") as file:
        file["cell_path"][0] = 0
    with pytest.raises(treebank.InputError, match="is not the bank"):
        treebank.open_bank(run)
    (run / "bank.hdf").unlink()
    with pytest.raises(treebank.InputError, match="does not exist"):
        treebank.open_bank(run)
