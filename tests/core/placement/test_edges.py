"""A tile's edges, where the position is known: with one mass ratio and no spin, it is the true ln chirp mass."""

from dataclasses import replace

import numpy as np
import pytest

from dense import O4
from treebank_core.placement.effective_chirp import Needs, fit_effective_chirp
from treebank_core.placement.tiling import zone_edges
from treebank_core.space.chart import Chart
from treebank_core.space.region import Region
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.space.zones import Zone
from treebank_core.waves.waveform import SignalModel

REGION = Region((1.0, 1.4), (1.0, 1.4), mass_ratio=(1, 1.01))
LOW, HIGH = np.log([1.0, 1.05])


@pytest.fixture(scope="module")
def edges():
    model, needs = SignalModel(O4, "TaylorF2", 20.0, 100.0), Needs(np.empty((0, 5)), 1.0, np.empty(0))
    fit = fit_effective_chirp(model, [Chart(REGION)], [needs])
    return replace(zone_edges([Zone(None, 0.97, REGION)], fit, 0), ends=(LOW, HIGH))


@pytest.fixture
def points(edges):
    return edges.chart.points(uniform_in_log_mass(REGION, 2000, np.random.default_rng(0)))


def test_the_position_is_the_chirp_mass_up_to_the_post_newtonian_terms(edges, points):
    shift = edges.position(points) - np.log(edges.chart.binaries(points).chirp_mass)
    assert np.abs(shift).max() < 0.03 and np.ptp(shift) < 0.005


def test_sliding_reaches_a_position_and_changes_the_chirp_mass_alone(edges, points):
    slid = points.copy()
    edges.slide(slid, np.full(len(points), 0.02))
    assert edges.position(slid) == pytest.approx(0.02, abs=1e-5)
    assert np.array_equal(slid[:, 2:], points[:, 2:])


def test_a_point_beyond_an_edge_is_mirrored_in_it(edges, points):
    before, mirrored = edges.position(points), points.copy()
    lost = edges.mirror(mirrored)
    near = (before > HIGH) & (before < HIGH + 0.9 * (HIGH - LOW))
    assert near.sum() > 100 and edges.position(mirrored[near]) == pytest.approx(2 * HIGH - before[near], abs=1e-4)
    assert np.array_equal(mirrored[edges.holds(points)], points[edges.holds(points)])
    assert np.array_equal(lost, np.flatnonzero(~edges.holds(mirrored))) and len(lost) > 100


def test_a_step_out_of_the_tile_stops_at_the_edge_that_it_crossed(edges, points):
    before, origins, stopped = edges.position(points), points.copy(), points.copy()
    edges.slide(origins, np.full(len(points), (LOW + HIGH) / 2))
    rows = edges.stop(stopped, origins)
    assert np.array_equal(rows, np.flatnonzero((before < LOW) | (before >= HIGH))) and edges.holds(stopped).all()
    assert edges.position(stopped) == pytest.approx(before.clip(LOW, HIGH), abs=2e-4)
