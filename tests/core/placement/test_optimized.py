"""The promise of optimized placement, on regions that the method was not tuned on."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest

from conftest import ROOT
from dense import dense_match, fitting_factors
from geometry import by_rejection, check_cells, inside
from treebank.config.problem import load_problem
from treebank.run import summaries
from treebank.runners import driver
from treebank.runners.local import in_process
from treebank_core.matching.match import matches
from treebank_core.measuring.sample import by_rows
from treebank_core.placement import repair
from treebank_core.placement.cover import Placement, cover, cover_holes
from treebank_core.placement.tiles import Tile
from treebank_core.space.binaries import Binaries
from treebank_core.space.cubes import corner_binaries
from treebank_core.space.signals import on_boundary
from treebank_core.waves.templates import Templates

REGIONS = sorted((ROOT / "tests/configs/unusual").glob("*.toml"))
SMALL = {
    "region": {"mass1": [20, 50], "mass2": [15, 30], "bh_spin": [-0.5, 0.5]},
    "waveform": {"approximant": "IMRPhenomXAS"},
    "bank": {"coverage": 0.95},
}


def build(problem, out):
    summary = driver.build(problem, driver.make_plan(problem, out), out, in_process, quiet=True)
    with h5py.File(out / "bank.hdf") as file:
        templates = Binaries.among(file)
        assert json.loads(file.attrs["coverage"]) == summary["coverage"]
        return summary, templates, np.stack([file["cell_min"], file["cell_max"]], axis=1)


@pytest.mark.parametrize("path", REGIONS, ids=lambda path: path.stem)
def test_the_promise_is_kept(tmp_path, path):
    problem, rng = load_problem(path)[0], np.random.default_rng(0)
    bank, region = problem.config.bank, problem.region
    summary, templates, bounds = build(problem, tmp_path)
    assert summary["coverage"]["promise_kept"]
    assert inside(region, templates).all()
    assert len(np.unique(templates.table().astype(np.float32), axis=0)) == len(templates)

    signals = by_rejection(region, 40_000, rng)[:4000]
    edges = Binaries.join(on_boundary(region, 3000, rng), corner_binaries(region))
    check_cells(bounds, templates, Binaries.join(signals[:1000], edges[-1000:]))
    assert np.mean(fitting_factors(problem.model, templates, signals).fitting_factor >= bank.minimal_match) >= 0.995
    recovery = fitting_factors(problem.model, templates, edges)
    for row in np.argsort(recovery.fitting_factor)[:3]:
        # The worst pairs part in phase at the band's start, where a step of 1/8 Hz would cost PyCBC 0.001.
        match = dense_match(problem.model, edges.row(row), templates.row(recovery.template[row]), delta_f=1 / 64)
        assert match == pytest.approx(recovery.fitting_factor[row], abs=1e-3)
        assert match >= bank.minimal_match - 0.04


def test_starts_that_vary_widely_cost_no_templates_and_hide_no_match(tmp_path):
    region = {"mass1": [2, 4], "mass2": [2, 4], "bh_spin": [-0.2, 0.2], "ns_spin": [-0.2, 0.2]}
    config = {
        "region": region,
        "waveform": {"f_low": 20, "f_high": 512, "max_duration": 2},
        "bank": {"sources": "none"},
    }
    problem = load_problem(config)[0]
    summary, templates, _ = build(problem, tmp_path)
    assert summary["coverage"]["promise_kept"] and len(templates) < 1.2 * driver.make_plan(problem, None).templates
    signals = on_boundary(problem.region, 3000, np.random.default_rng(0))
    found = fitting_factors(problem.model, templates, signals).fitting_factor
    for row in np.argsort(found)[:5]:
        best = matches(problem.model, signals[np.full(len(templates), row)], templates).max()
        assert found[row] == pytest.approx(best, abs=1e-3)


@pytest.fixture(scope="module")
def tile():
    problem = load_problem(SMALL)[0]
    return Tile(problem.region, problem.model, problem.tree.grow(problem.tree.root())[0], 0.97, 0.99, 200.0)


@pytest.fixture(scope="module")
def templates(tile):
    return cover(tile, Templates.of(tile.model, Binaries.join()), np.random.default_rng(0)).binaries


def test_more_effort_gives_a_smaller_bank_that_covers_as_well(tile, templates):
    none, rng = Templates.of(tile.model, Binaries.join()), np.random.default_rng(0)
    fewer = cover(replace(tile, effort=5), none, rng).binaries
    assert len(fewer) < 0.98 * len(templates)
    assert np.mean(fitting_factors(tile.model, fewer, tile.draw(1, 3000, rng)).fitting_factor >= 0.97) >= 0.99


def test_a_covered_tile_gets_next_to_no_more_templates(tile, templates):
    more = cover(
        replace(tile, minimal_match=0.96), Templates.of(tile.model, templates), np.random.default_rng(1)
    ).binaries
    assert len(more) < 0.02 * len(templates)


def measured(tile, templates, whole):
    """Measure and repair a tile, as a whole zone or as one of several."""
    bank, none, rng = Templates.of(tile.model, templates), Binaries.join(), np.random.default_rng(2)
    if whole:
        return repair.measure_whole_zone(tile, bank, none, rng)
    signals = Binaries.join(*(tile.draw(population, 1500, rng) for population in range(3)))
    return repair.measure_part_of_zone(tile, bank, signals, np.repeat(np.arange(3), 1500), none, rng)


@pytest.mark.parametrize("whole", [True, False])
def test_a_wide_hole_is_repaired_and_the_repaired_bank_is_reported(tile, templates, whole):
    holed, fresh = templates[np.abs(templates.mass1 - 30) > 4], tile.draw(0, 3000, np.random.default_rng(7))
    assert np.mean(fitting_factors(tile.model, holed, fresh).fitting_factor >= 0.97) < 0.97
    result = measured(tile, holed, whole)
    sample, repaired = result.measured.sample, Binaries.join(holed, result.binaries)
    assert sample.keeps(tile.promise, result.measured.risks)
    assert not np.isin(sample.signals.mass1[sample.population < 2], result.binaries.mass1).any()
    assert (
        fitting_factors(tile.model, repaired, sample.signals).fitting_factor > sample.recovery.fitting_factor - 1e-4
    ).all()
    best = repaired[by_rows(tile.model, Templates.of(tile.model, repaired), sample, tile.promise).recovery.template]
    assert matches(tile.model, sample.signals, best) == pytest.approx(sample.recovery.fitting_factor, abs=1e-4)
    assert np.mean(fitting_factors(tile.model, repaired, fresh).fitting_factor >= 0.97) >= 0.99


def test_real_matches_repair_what_the_polynomials_cannot_see(monkeypatch, tile, templates):
    none = Binaries.join()
    monkeypatch.setattr(repair, "cover", lambda *_: Placement(none, np.empty(0)))
    monkeypatch.setattr(repair, "cover_holes", lambda *_: none)
    holed = templates[np.hypot(templates.mass1 - 45, templates.mass2 - 27) > 6]
    result = measured(tile, holed, whole=True)
    assert result.measured.sample.keeps(tile.promise, result.measured.risks)
    assert 0 < len(result.binaries) < 3 * (len(templates) - len(holed))


def test_a_deep_hole_alone_is_filled_without_covering_the_tile_anew(monkeypatch, tile, templates):
    monkeypatch.setattr(repair, "cover", None)
    holed, lax = templates[np.hypot(templates.mass1 - 24, templates.mass2 - 17) > 2.5], replace(tile, coverage=0.5)
    signals = tile.draw(1, 6000, np.random.default_rng(5))
    assert fitting_factors(tile.model, holed, signals).fitting_factor.min() < 0.92
    result = measured(lax, holed, whole=True)
    assert 0 < len(result.binaries) < len(templates) - len(holed)
    sample = result.measured.sample  # the floor is tested again, by signals that were drawn after the last repair
    assert sample.count(2, lax.promise)[1] >= 2000 and not sample.led_to_repair[-1000:].any()
    assert fitting_factors(tile.model, Binaries.join(holed, result.binaries), signals).fitting_factor.min() > 0.93


def test_a_template_that_seems_far_from_a_tile_still_counts(monkeypatch, tile, templates):
    monkeypatch.setattr(Tile, "reaches", lambda _, binaries: binaries.mass1 < 42)
    result = measured(tile, templates, whole=True)
    assert not len(result.binaries) and result.measured.sample.keeps(tile.promise, result.measured.risks)


def test_the_hunt_fills_every_hole_under_the_floor(tile, templates):
    rng, strict = np.random.default_rng(3), replace(tile, minimal_match=0.999)
    signals = Binaries.join(*(tile.draw(population, 5000, rng) for population in range(3)))
    assert fitting_factors(tile.model, templates, signals).fitting_factor.min() < 0.962
    filled = Binaries.join(templates, cover_holes(strict, Templates.of(tile.model, templates), rng))
    assert fitting_factors(tile.model, filled, signals).fitting_factor.min() > 0.964  # the floor, less its margin


def test_a_broken_promise_is_said_loudly_with_its_holes(tmp_path, monkeypatch, templates):
    light = templates[templates.mass1 < 35]
    monkeypatch.setattr("treebank.run.stages.cover", lambda *_: Placement(light, np.full(len(light), 15.0)))
    monkeypatch.setattr(repair, "MOST_REPAIRS", 0)
    problem = load_problem(SMALL)[0]
    summary = build(problem, tmp_path)[0]
    assert not summary["coverage"]["promise_kept"]
    assert summary["coverage"]["populations"]["log_mass"]["worst_signals"][0]["mass1"] > 40
    assert "WARNING" in summaries.broken_promise(summary)
    assert "Hole: " in summaries.broken_promise(summary)
