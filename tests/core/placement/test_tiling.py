"""Tiles share out a zone's signals with no gap, and leave no mark on the bank."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import treebank
from conftest import ROOT
from dense import O4, dense_match
from geometry import by_rejection, regions
from treebank.config.problem import load_problem
from treebank.run.graph import tasks
from treebank.run.stages import PLAN, run_task
from treebank.run.store import RunFolder
from treebank_core.matching.fitting import fitting_factors
from treebank_core.placement.bank_size import SizeEstimate, estimate_size
from treebank_core.placement.effective_chirp import Needs, fit_effective_chirp, template_radius
from treebank_core.placement.tiles import Tile
from treebank_core.placement.tiling import cut_zones, zone_edges
from treebank_core.space.binaries import Binaries
from treebank_core.space.chart import Chart
from treebank_core.space.cubes import corner_binaries
from treebank_core.space.region import Region
from treebank_core.space.signals import on_boundary, uniform_in_log_mass
from treebank_core.space.zones import Zone
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import SignalModel

MODEL = SignalModel(O4, "IMRPhenomD", 20.0, 512.0, max_duration=30.0)
CONFIG = ROOT / "tests/configs/tiles.toml"


@settings(max_examples=12)
@given(regions(), st.sampled_from([300.0, 2000.0]))
def test_every_signal_is_in_just_one_tile(region, largest):
    rng, zone = np.random.default_rng(0), Zone(where=None, region=region, minimal_match=0.99)
    points = Chart(region).points(uniform_in_log_mass(region, 2000, rng))
    tiling, fit = cut_zones([zone], [SizeEstimate(points, np.full(2000, 12.0))], MODEL, largest)
    assume(len(tiling) > 1)
    edges, whole = zone_edges([zone], fit, 0), Tile(region, MODEL, None, 0.99, 0.995, 0.0)
    signals = Binaries.join(by_rejection(region, 1000, rng), on_boundary(region, 1000, rng), corner_binaries(region))
    held = np.array([tiling.tile(number, whole, edges).holds(signals) for number in range(len(tiling))])
    assert (held.sum(axis=0) == 1).all()
    assert np.array_equal(held.sum(axis=1), tiling.count(signals, edges))
    assert tiling.templates.sum() == pytest.approx(24_000)


def test_a_fit_of_the_effective_chirp_mass_that_is_not_refined_has_no_step():
    chart = Chart(Region((3.0, 100.0), (3.0, 14.0), mass_ratio=(1, 20), chirp_mass=(3, 14), bh_spin=(-0.99, 0.99)))
    fit = fit_effective_chirp(replace(MODEL, f_low=10.0), [chart], [Needs(np.empty((0, 5)), 1.0, np.empty(0))])
    for corner in product((0.0, 1.0), repeat=3):
        line = np.column_stack([np.zeros(2000), np.linspace(0, 1, 2000), np.tile(corner, (2000, 1))])
        steps = np.diff(fit(line).ravel())
        assert np.abs(steps).max() < 5 * steps.mean()


def test_signals_that_match_stay_within_a_tile_of_each_other_at_extreme_mass_ratios(monkeypatch):
    monkeypatch.setattr("treebank_core.placement.tiling._SHORTEST", 8)
    region = Region((20.0, 98.0), (1.0, 1.9), chirp_mass=(4.5, 8.0), bh_spin=(-0.998, 0.998), ns_spin=(-0.05, 0.05))
    model, zone = SignalModel(O4, "IMRPhenomD", 15.0, 1024.0), Zone(where=None, region=region, minimal_match=0.97)
    counted, rng = estimate_size(region, model, 0.97, 0.995), np.random.default_rng(0)
    tiles, fit = cut_zones([zone], [counted], model, 1e6)
    edges, others = zone_edges([zone], fit, 0), uniform_in_log_mass(region, 20_000, rng)
    signals = edges.chart.binaries(rng.choice(counted.points, 600, p=counted.templates / counted.templates.sum()))
    found = fitting_factors(model, Templates.of(model, others), signals, poor_too=False)
    signals, best = signals[found.fitting_factor > 0.97], others[found.template[found.fitting_factor > 0.97]]
    apart = np.abs(edges.position(edges.chart.points(signals)) - edges.position(edges.chart.points(best)))
    thickness = np.diff(tiles.ends)[tiles.holding(signals, edges), 0]
    assert len(signals) > 100 and np.mean(apart > thickness / 2) < 0.05


def test_a_tile_leaves_out_another_zones_templates_that_are_far_in_effective_chirp_mass():
    ranges = {"mass1": (10.0, 20.0), "mass2": (1.3, 1.9), "bh_spin": (-0.9, 0.9), "chirp_mass": (3.3, 3.6)}
    model, rng = replace(MODEL, f_low=15.0, max_duration=None), np.random.default_rng(0)
    regions = [Region(**ranges, mass_ratio=ends) for ends in ((1, 9), (9, 20))]
    zones = [Zone(where=None, region=region, minimal_match=0.97) for region in regions]
    tiling, fit = cut_zones(zones, [estimate_size(region, model, 0.97, 0.995) for region in regions], model, 1000)
    own, other = (zone_edges(zones, fit, number) for number in range(2))
    assert (
        other.is_fitted and not zone_edges(zones, fit_effective_chirp(model, [own.chart] * 2, [None] * 2), 1).is_fitted
    )
    blind = tiling.tile(len(tiling.of_zone(0)) // 2, Tile(regions[0], model, None, 0.97, 0.995, 0.0), own)
    tile, templates = replace(blind, other_zones=(other,)), uniform_in_log_mass(regions[1], 20_000, rng)
    assert tile.reaches(templates).sum() < 0.6 * blind.reaches(templates).sum()
    best = fitting_factors(model, Templates.of(model, templates), tile.draw(0, 1000, rng), poor_too=False)
    matching = templates[best.template[best.fitting_factor > 0.93]]
    assert len(matching) > 100 and tile.reaches(matching).all()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("tiles") / "run"
    treebank.build(CONFIG, out, overrides=["bank.sources=none", "bank.coverage=0.995"], quiet=True)
    return RunFolder(out)


def places(run, binaries):
    edges = zone_edges(run.problem.zones, run.plan().effective_chirp, 0)
    return edges.position(edges.chart.points(binaries))


def new_templates(run):
    bank = treebank.open_bank(run.path)
    return Binaries.of(bank.mass1, bank.mass2, spin1z=bank.spin1z, spin2z=bank.spin2z)


def test_a_template_has_its_signals_effective_chirp_mass_to_within_its_radius(run):
    model, templates = run.problem.model, new_templates(run)
    signals = by_rejection(run.problem.region, 3000, np.random.default_rng(1))
    best = templates[fitting_factors(model, Templates.of(model, templates), signals).template]
    radius = template_radius(model, signals.chirp_mass, 0.03)
    assert np.quantile(np.abs(places(run, signals) - places(run, best)) / radius, 0.99) < 1.2
    assert np.quantile(np.abs(np.log(signals.chirp_mass / best.chirp_mass)) / radius, 0.99) > 3


def test_a_step_of_one_radius_in_chirp_mass_costs_pycbc_about_the_mismatch():
    model = replace(MODEL, approximant="TaylorF2", max_duration=None)
    binary = Binaries.of(2.0, 2.0)
    scale = np.exp(template_radius(model, binary.chirp_mass, 0.003)[0])
    match = dense_match(model, binary.row(0), Binaries.of(2 * scale, 2 * scale).row(0))
    assert 1 - match == pytest.approx(0.003, rel=0.25)


def test_the_seams_leave_no_gap(run):
    model, tiles = run.problem.model, run.plan().tiles
    signals = uniform_in_log_mass(run.problem.region, 200_000, np.random.default_rng(2))
    distance = np.abs(places(run, signals)[:, None] - tiles.ends[1:, 0]).min(axis=1)
    signals = signals[distance < 1.5 * template_radius(model, signals.chirp_mass, 0.03)][:4000]
    found = fitting_factors(model, Templates.of(model, new_templates(run)), signals).fitting_factor
    assert len(tiles) == 4 and len(signals) > 3000
    assert np.mean(found >= 0.97) >= 0.99 and found.min() >= 0.93  # they miss up to three times the usual share


def test_even_tiles_wait_for_no_other_and_odd_ones_for_their_neighbors(run):
    needs = {task.name[-1]: task.needs[1:] for task in tasks(run.problem, run.plan()) if task.stage == "cover"}
    assert needs == {"0": (), "2": (), "1": ("cover_00000", "cover_00002"), "3": ("cover_00002",)}


def test_a_lattice_takes_fewer_templates_than_a_random_start(run, monkeypatch):
    task = next(task for task in tasks(run.problem, run.plan()) if task.name == "cover_00002")
    monkeypatch.setattr("treebank_core.placement.cover.lattice_start", lambda *_: None)
    from_random = run_task(run.problem, task, {name: run.result(name) for name in task.needs})
    assert len(run.result(task.name).binaries) < 0.99 * len(from_random.binaries)


def test_a_large_bank_has_many_tasks_at_once_and_none_that_a_cut_has_emptied():
    problem = load_problem(ROOT / "configs/o4.toml", ["region.cuts=mass1 + mass2 * mass2 < 900"])[0]
    plan = run_task(problem, PLAN, {})
    covers = [task for task in tasks(problem, plan) if task.stage == "cover"]
    first = {task.name for task in covers if task.needs == ("gather",)}
    assert len(first) > 50 and all(set(task.needs[1:]) <= first for task in covers)
    signals = uniform_in_log_mass(problem.region, 100_000, np.random.default_rng(0))
    assert plan.tiles.count(signals, zone_edges(problem.zones, plan.effective_chirp, 0)).min() > 0


def test_only_tiles_near_the_likely_sources_wait_for_all_others_to_be_measured():
    problem = load_problem(ROOT / "configs/searches/gstlal-sub-solar.toml")[0]
    plan = run_task(problem, PLAN, {})
    waits = np.array(["favor" in task.needs for task in tasks(problem, plan) if task.stage == "measure"])
    sources = problem.sources.draw(problem.region, 2000, np.random.default_rng(0))
    holders = plan.measured.holding(sources, zone_edges(problem.zones, plan.effective_chirp, 0))
    assert plan.source_weights.sum() == pytest.approx(1)
    assert waits[holders].mean() > 0.998 and waits.mean() < 0.3


def test_tiles_too_large_for_a_task_are_cut_again_and_each_is_measured(tmp_path, monkeypatch):
    monkeypatch.setattr("treebank.run.costs.largest_tile", lambda *_: 45.0)
    narrow = ["region.chirp_mass=[3.0,3.01]", "region.bh_spin=[-0.1,0.1]", "bank.sources=none", "bank.coverage=0.98"]
    bank = treebank.build(CONFIG, tmp_path / "run", overrides=narrow, quiet=True)
    parted = RunFolder(tmp_path / "run")
    plan, problem = parted.plan(), parted.problem
    assert len(set(plan.tiles.slab)) < len(plan.tiles) == len(plan.measured)
    signals = by_rejection(problem.region, 100_000, np.random.default_rng(3))[:2000]
    found = fitting_factors(problem.model, Templates.of(problem.model, new_templates(parted)), signals).fitting_factor
    assert bank.summary["coverage"]["promise_kept"] and np.mean(found >= 0.97) >= 0.98 and found.min() >= 0.93
