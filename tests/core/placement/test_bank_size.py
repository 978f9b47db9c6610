"""The estimate against closed forms, against itself on equivalent regions, and against built banks."""

from dataclasses import replace

import numpy as np
import pytest

import treebank
from conftest import CONFIGS
from treebank.config.problem import load_problem
from treebank_core.matching.match import matches
from treebank_core.placement.bank_size import estimate_size, estimate_zone_sizes
from treebank_core.space.binaries import Binaries
from treebank_core.space.chart import Chart
from treebank_core.space.conditions import Condition
from treebank_core.space.region import Region
from treebank_core.space.zones import GivenZone, divide
from treebank_core.waves.zone_models import ZoneModels

LIGHT = Region((3, 12), (3, 8), bh_spin=(-0.6, 0.6), ns_spin=(-0.6, 0.6))


@pytest.fixture(scope="module")
def model():
    return load_problem({"region": {"mass1": [3, 12], "mass2": [3, 8]}, "waveform": {"f_low": 30}})[0].model


def size(region, model, minimal_match=0.97, coverage=0.995):
    return estimate_size(region, model, minimal_match, coverage).templates.sum()


def test_a_line_takes_about_one_template_to_a_diameter(model):
    masses = np.geomspace(3, 6, 3000)
    line = Binaries.of(masses, np.full(len(masses), 1.4))
    radii = np.sqrt((1 - matches(model, line[1:], line[:-1])) / 0.03).sum()
    assert size(Region((3, 6), (1.4, 1.4)), model) == pytest.approx(radii / 2, rel=0.15)


def test_one_binary_takes_one_template(model):
    assert size(Region((10, 10), (5, 5)), model) == pytest.approx(1)


def test_a_built_bank_has_the_size_and_the_chirp_masses_of_its_estimate(tmp_path):
    region = {"mass1": [12, 80], "mass2": [12, 50], "bh_spin": [-0.6, 0.6]}
    config = {"region": region, "bank": {"sources": "none"}}  # the estimate leaves out the templates for likely sources
    problem, bank = load_problem(config)[0], treebank.build(config, tmp_path / "run", workers=1, quiet=True)
    found = estimate_size(problem.region, problem.model, 0.97, 0.995)
    assert found.templates.sum() == pytest.approx(len(bank), rel=0.2)
    edges = np.quantile(Binaries.of(bank.mass1, bank.mass2).chirp_mass, np.linspace(0, 1, 5))
    shares = np.histogram(Chart(problem.region).binaries(found.points).chirp_mass, edges, weights=found.templates)[0]
    assert shares / shares.sum() == pytest.approx(0.25, rel=0.2)


def test_a_region_in_three_pieces_counts_as_the_same_region_in_one(model):
    whole = Region((2, 8), (2, 6), chirp_mass=(2.4, 3.4), bh_spin=(-0.6, 0.6), ns_spin=(-0.6, 0.6))
    parted = replace(whole, ns_spin=(-0.599, 0.599))
    assert [len(Chart(region).pieces) for region in (whole, parted)] == [1, 3]
    assert size(parted, model) == pytest.approx(size(whole, model), rel=0.15)


@pytest.mark.parametrize("text", ["mass_ratio < 1.5", "-0.1 < spin2z < 0.1", "spin1z > 0.4", "4 < chirp_mass < 4.05"])
def test_a_cut_counts_as_the_range_that_it_amounts_to(model, text):
    as_range = LIGHT.cut_by([Condition.parse(text)])
    as_cut = replace(LIGHT, cuts=(Condition.parse(text),))
    assert not as_range.cuts
    found = estimate_size(as_cut, model, 0.97, 0.995)
    assert as_cut.contains(Chart(as_cut).binaries(found.points)).mean() > 0.99
    assert found.templates.sum() == pytest.approx(size(as_range, model), rel=0.2)


@pytest.mark.parametrize("match", [0.9701, 0.9699], ids=["the rest last", "the rest between"])
def test_zones_of_one_match_count_as_the_whole_region(model, match):
    zones = divide(LIGHT, 0.97, [GivenZone("abs(chi_eff) < 0.2", 0.9702), GivenZone("mass_ratio > 2", match)])
    assert sum(size(zone.region, model) for zone in zones) > 1.3 * size(LIGHT, model)
    found = estimate_zone_sizes(LIGHT, zones, ZoneModels(model), 0.995)
    assert sum(each.templates.sum() for each in found) == pytest.approx(size(LIGHT, model), rel=0.15)


def test_a_stricter_promise_takes_more_templates(model):
    assert size(LIGHT, model, coverage=0.9) < size(LIGHT, model) < size(LIGHT, model, coverage=0.999)
    assert 2 < size(LIGHT, model, 0.985) / size(LIGHT, model) < 2**1.5  # between a sheet and a solid


def test_a_large_bank_gets_enough_points_to_be_divided_and_the_same_each_time():
    problem = load_problem(CONFIGS / "o4.toml")[0]
    first, second = (estimate_size(problem.region, problem.model, 0.97, 0.995) for _ in range(2))
    assert np.array_equal(first.points, second.points) and np.array_equal(first.templates, second.templates)
    assert first.templates.min() > 0 and first.templates.max() < 2500 / 40
    assert problem.region.contains(Chart(problem.region).binaries(first.points)).all()


def test_a_cut_that_leaves_next_to_nothing_still_has_a_point(model):
    region = replace(LIGHT, cuts=(Condition.parse("abs(chi_eff) < 1e-6"),))
    found = estimate_size(region, model, 0.97, 0.995)
    assert len(found.points) and found.templates.sum() >= 1
    assert np.abs(Chart(region).binaries(found.points).chi_eff).max() < 1e-4


def test_an_oriented_region_has_points_within_its_cuts():
    region = {"mass1": [90, 110], "mass2": [35, 40], "bh_spin": [-0.3, 0.3], "inclination": [1.2, 1.4]}
    waveform = {"approximant": "IMRPhenomXHM", "f_low": 20, "f_high": 160}
    problem = load_problem({"region": region | {"cuts": ["chi_eff > 0"]}, "waveform": waveform})[0]
    found = estimate_size(problem.region, problem.model, 0.95, 0.98)
    assert len(found.points) > 100 and found.templates.min() > 0
    assert Chart(problem.region).binaries(found.points).chi_eff.min() > -1e-4
