"""The family of precessing spins and higher modes, against PyCBC's waveforms and against trying every template."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kstest

from brute import brute_force
from dense import O4
from treebank_core.matching.search import SearchLimits
from treebank_core.placement.general import moves, search
from treebank_core.placement.general.sampler import Sampler
from treebank_core.space.chart import CUBE, Chart
from treebank_core.space.region import Region
from treebank_core.space.signals import on_boundary, uniform_in_log_mass
from treebank_core.space.sources import Observed
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import SignalModel

TILTED = {"spin1_in_plane": (0, 0.7), "inclination": (0, np.pi)}
THOROUGH = SearchLimits(kept=1, most_tries=10, beyond_best=1.3, least_distance=0.04, most_distance=1.0)


def sampled(approximant, mass1, mass2, f_low, count):
    further = TILTED if "XP" in approximant else {"inclination": (0, np.pi)}
    chart = Chart(Region(mass1, mass2, bh_spin=(-0.1, 0.1), ns_spin=(-0.1, 0.1), further=further))
    points = chart.points(uniform_in_log_mass(chart.region, count, np.random.default_rng(0)))
    sampler = Sampler.fit(SignalModel(O4, approximant, f_low, 256.0), chart, points[:32], 0.03)
    waves = sampler.nodes.waves(sampler.samples(points))
    return sampler, points, waves, sampler.nodes.filters(waves, sampler.start_frequency(points))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    aligned=st.floats(0, 0.95),
    in_plane=st.tuples(st.floats(0, 0.3), st.floats(0.3, 1)),
    inclination=st.tuples(st.floats(0, np.pi), st.floats(0.01, np.pi)).map(sorted),
)
def test_signals_keep_their_ranges_and_a_whole_spin_within_one(aligned, in_plane, inclination):
    further = {"spin1_in_plane": in_plane, "inclination": tuple(inclination)}
    region, rng = Region((20, 30), (5, 8), bh_spin=(-aligned, aligned), further=further), np.random.default_rng(0)
    for signals in (draw(region, 200, rng) for draw in (uniform_in_log_mass, on_boundary, Observed().draw)):
        x, y, z, angle = (signals.columns[name] for name in ("spin1x", "spin1y", "spin1z", "inclination"))
        assert (in_plane[0] - 1e-12 <= np.hypot(x, y)).all() and (np.hypot(x, y) <= in_plane[1]).all()
        assert (x**2 + y**2 + z**2 < 1).all() and (inclination[0] <= angle).all() and (angle <= inclination[1]).all()
        assert region.contains(signals).all() and not region.contains(signals.changed(spin2x=0.1)).any()
    chart, signals = Chart(region), uniform_in_log_mass(region, 50, rng)
    assert chart.binaries(chart.points(signals)).table() == pytest.approx(signals.table(), abs=1e-4)


def test_signals_are_uniform_in_the_cosine_and_in_every_other_range_and_likely_ones_are_not():
    region, rng = Region((20, 30), (5, 8), further=TILTED), np.random.default_rng(0)
    signals, likely = uniform_in_log_mass(region, 4000, rng), Observed().draw(region, 4000, rng)
    for values, start, width in (
        (np.cos(signals.column("inclination")), -1, 2),
        (signals.spin1_in_plane, 0, 0.7),
        (signals.spin1_azimuth, -np.pi, 2 * np.pi),
        (signals.column("coa_phase"), 0, 2 * np.pi),
        (signals.column("long_asc_nodes"), 0, np.pi / 2),
    ):
        assert kstest(values, "uniform", (start, width)).pvalue > 1e-3
    assert kstest(likely.column("spin1y"), "norm", (0, 0.2)).pvalue > 1e-3
    cosine = np.linspace(0, 1, 1001)
    expected = np.average(cosine, weights=(((1 + cosine**2) / 2) ** 2 + cosine**2) ** 1.5)
    assert np.abs(np.cos(likely.column("inclination"))).mean() == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize(
    ("approximant", "mass1", "mass2", "f_low", "tolerance"),
    [
        ("IMRPhenomXP", (48, 50), (11, 12), 15.0, 0.002),
        ("IMRPhenomXPHM", (60, 63), (20, 21), 20.0, 0.004),
        ("IMRPhenomXP", (7, 7.005), (1.4, 1.4001), 35.0, 0.003),
    ],
)
def test_a_few_nodes_give_pycbcs_matches(approximant, mass1, mass2, f_low, tolerance):
    sampler, points, waves, filters = sampled(approximant, mass1, mass2, f_low, 400)
    best, mismatch = (each[:, 0] for each in search.LikenessIndex(filters[50:], 0.05).nearest(waves[:50], THOROUGH))
    rows = np.argsort(np.abs(mismatch - 0.04))[:6]
    signals, templates = (
        sampler.model.completed(sampler.chart.binaries(each)) for each in (points[rows], points[50 + best[rows]])
    )
    theirs = brute_force(sampler.model, Templates.of(sampler.model, templates), signals, 1 / 16)[0].diagonal()
    assert 1 - mismatch[rows] == pytest.approx(theirs, abs=tolerance) and theirs.min() < 0.98


def test_the_search_makes_next_to_no_misses_of_its_own():
    _, _, waves, filters = sampled("IMRPhenomXP", (30, 40), (8, 10), 20.0, 2500)
    signals, filters = waves[:500], filters[500:]  # enough templates for the pivots
    found = search.LikenessIndex(filters, 0.03).nearest(signals, THOROUGH)[1][:, 0]
    every = search.LikenessIndex(filters, -1.0).nearest(
        signals, SearchLimits(most_tries=len(filters), least_distance=1e9)
    )[1][:, 0]
    assert 0.05 < np.mean(every > 0.03) < 0.8 and (found >= every - 1e-4).all()
    assert np.sum((found > 0.03) & (every <= 0.03)) <= 1


def test_a_pull_moves_a_template_onto_its_signal_and_around_an_angle():
    sampler, targets, *_ = sampled("IMRPhenomXP", (45, 55), (11, 13), 15.0, 100)
    targets[:, -1], turns, rows = 0.02, sampler.chart.turns, np.arange(len(targets))
    points = targets.copy()
    points[:, CUBE] = (points[:, CUBE] + np.random.default_rng(1).normal(0, 0.045, points[:, CUBE].shape)).clip(0, 1)
    points[:, -1] = 0.97
    signals, waves = (sampler.nodes.waves(sampler.samples(each)) for each in (targets, points))
    damping, distances = np.full(len(points), moves.FIRST_DAMPING), []
    for _ in range(6):
        filters, pulls = sampler.nodes.filters(waves, sampler.start_frequency(points)), np.zeros_like(waves)
        pairs = (search.LikenessIndex(filters[[row]], 1).nearest(signals[[row]], THOROUGH)[1] for row in rows)
        distances.append(np.median(list(pairs)))
        search.add_pulls(signals, rows, rows, np.ones(len(rows)), filters, pulls)
        points, waves, damping = moves.moved(sampler, points, waves, pulls, damping, 0.03)
    assert distances[0] > 0.01 and distances[-1] < distances[0] / 20
    assert turns[-1] and (points[:, -1] < 0.5).any() and (points[:, CUBE] >= 0).all() and (points[:, CUBE] <= 1).all()
    assert waves == pytest.approx(sampler.nodes.waves(sampler.samples(points)))
