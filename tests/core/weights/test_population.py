"""Integrals of a population over cells, against closed forms and Monte Carlo counts."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from dense import O4
from filtering import optimal_snr
from populations import assert_counts_follow, draw
from treebank_core.space.coordinates import binaries_to_coordinates, coordinates_to_binaries
from treebank_core.space.cubes import pieces
from treebank_core.space.region import Region
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.space.sources import Observed
from treebank_core.tree.bounds import root_bounds, shrink
from treebank_core.tree.growth import Buds, Tree
from treebank_core.tree.lookup import CellIndex
from treebank_core.waves.waveform import SignalModel
from treebank_core.weights.cell_integrals import cell_integrals, power_law_density, uniform_in_log_mass_density
from treebank_core.weights.cell_samples import cell_samples
from treebank_core.weights.observed import ObservedSpins
from treebank_core.weights.populations import Cells, Density
from treebank_core.weights.selection import SeenVolume

SPINNING = {"bh_spin": (-0.6, 0.9), "ns_spin": (-0.05, 0.05)}
REGIONS = {
    "every cut": Region((1, 40), (1, 20), (1.2, 12), (3.5, 42), (1.5, 13), **SPINNING),
    "equal masses": Region((10, 100), (10, 100), bh_spin=(-0.5, 0.5)),
    "no spin": Region((1, 3), (1, 3)),
    "neutron stars without spin": Region((1, 10), (1, 10), bh_spin=(-0.9, 0.9)),
    "fixed mass2": Region((2, 30), (1.4, 1.4), **SPINNING),
    "fixed mass1": Region((10, 10), (1, 20), total_mass=(12, 19), **SPINNING),
    "fixed masses": Region((10, 10), (4, 4), **SPINNING),
    "fixed unequal spins": Region((5, 30), (5, 30), bh_spin=(-1, 1), spin1=(0.7, 0.7), spin2=(-0.2, -0.2)),
    "ends on ns_max_mass": Region((1, 3), (1, 3), **SPINNING),
    "narrow": Region((1.40, 1.41), (1.40, 1.41), **SPINNING),
}


def cells_of(region, levels=8):
    """Grow a tree under the unit metric, which takes no waveforms."""
    bounds, _, spin_width = shrink(region, root_bounds(region))
    root = Buds(bounds, np.ones(1, int), spin_width, np.ones(1), np.eye(3)[None], np.ones(1, bool))
    leaves, buds = Tree(region, None, templates_per_cell=0).grow(root, levels)
    return np.concatenate([leaves.bounds, buds.bounds]), np.concatenate([leaves.path, buds.path])


@pytest.mark.parametrize("slope", [None, 2.35])
@pytest.mark.parametrize("name", REGIONS)
def test_integrals_follow_monte_carlo_counts(name, slope):
    region = REGIONS[name]
    bounds, path = cells_of(region)
    density = uniform_in_log_mass_density if slope is None else power_law_density(region, slope)
    cells = CellIndex(bounds, path).find(binaries_to_coordinates(draw(region, slope)))
    assert_counts_follow(cell_integrals(region, bounds, density), cells)


@pytest.mark.parametrize("name", ["every cut", "fixed mass2", "fixed masses"])
def test_a_density_of_chi_eff_follows_monte_carlo_counts(name):
    region = REGIONS[name]
    bounds, path = cells_of(region)
    binaries, rng = draw(region, None, 1_000_000), np.random.default_rng(6)
    chi = rng.normal(0.1 + 0.005 * binaries.mass1, 0.2)
    least, most = region.chi_eff_limits(binaries)
    points = np.column_stack([*np.log10([binaries.mass1, binaries.mass2]), chi])[(least <= chi) & (chi <= most)]
    weights = cell_integrals(
        region, bounds, uniform_in_log_mass_density, lambda m1, m2, x: np.exp(-((x - 0.1 - 0.005 * m1) ** 2) / 0.08)
    )
    assert_counts_follow(weights, CellIndex(bounds, path).find(points))


def test_the_power_law_has_salpeters_mass1_even_beside_its_pole():
    region = REGIONS["equal masses"]
    edges = np.array([10, 10.01, 10.3, 15, 40, 100])
    bounds = np.repeat(root_bounds(region), 5, axis=0)
    bounds[:, :, 0] = np.log10([edges[:-1], edges[1:]]).T
    found, exact = cell_integrals(region, bounds, power_law_density(region)), -np.diff(edges**-1.35)
    assert found / found.sum() == pytest.approx(exact / exact.sum(), rel=1e-3)


def test_slivers_have_their_closed_forms():
    region, tiny = Region((10, 40), (10, 40), mass_ratio=(1, 2), bh_spin=(-0.5, 0.5)), 1e-7
    edge = 1.2 + np.log10(2) - tiny
    whole, corner, top = cell_integrals(
        region,
        np.array(
            [
                [[1.3, 1.2, -1], [1.4, 1.3, 1]],
                [[edge, 1.1, -1], [1.6, 1.2, 1]],  # a triangle inside the cut on mass ratio
                [[1.3, 1.2, 0.5 - tiny], [1.4, 1.3, 1]],  # both spins at their limit
            ]
        ),
        uniform_in_log_mass_density,
    )
    assert corner / whole == pytest.approx(tiny**2 / 2 / 0.01, rel=1e-5)
    # The chance is tiny^2 (2 + q + 1/q) / 2, and q is the ratio of two log-uniform masses.
    mean_cosh = np.cosh(0.1 * np.log(10)) * (np.sinh(0.05 * np.log(10)) / (0.05 * np.log(10))) ** 2
    assert top / whole / tiny**2 == pytest.approx(1 + mean_cosh, rel=1e-5)


def ranges(low, high):
    return st.lists(st.integers(low, high), min_size=2, max_size=2, unique=True).map(lambda ends: np.sort(ends) / 10)


@settings(max_examples=40)
@given(ranges(10, 400), ranges(10, 60), ranges(10, 150), ranges(20, 400), ranges(8, 100), ranges(-9, 9), ranges(-9, 9))
def test_cells_add_up_to_the_region(mass1, mass2, ratio, total, chirp, bh_spin, ns_spin):
    region = Region(*map(tuple, (mass1, mass2, ratio * [0.3, 1], total * [0.7, 1.5], chirp, bh_spin, ns_spin)))
    assume(any(piece.free[1] for piece in pieces(region)))
    bounds, _ = cells_of(region)
    parts = cell_integrals(region, bounds, uniform_in_log_mass_density)
    (whole,) = cell_integrals(region, root_bounds(region), uniform_in_log_mass_density)
    assert (parts >= 0).all()
    assert parts.sum() == pytest.approx(whole, rel=1e-6)


@pytest.mark.parametrize("name", REGIONS)
def test_samples_of_each_cell_add_up_to_its_integral(name):
    region = REGIONS[name]
    bounds, path = cells_of(region, 6)
    sums, index = np.zeros(len(bounds)), CellIndex(bounds, path)
    for some in cell_samples(region, bounds, np.full(len(bounds), 3000), np.random.default_rng(0)):
        assert np.mean(index.find(binaries_to_coordinates(some.binaries)) == some.cell) > 0.999
        assert region.contains(some.binaries).mean() > 0.999
        np.add.at(sums, some.cell, some.measure / (some.binaries.mass1 * some.binaries.mass2))
    integrals = cell_integrals(region, bounds, uniform_in_log_mass_density)
    assert np.abs(sums - integrals).sum() < 0.01 * integrals.sum()


def cells_for(region):
    bounds, path = cells_of(region)
    return Cells(region, bounds, path, coordinates_to_binaries(bounds.mean(axis=1)))


def test_only_what_passes_a_cut_is_counted():
    def keeps(binaries):
        return (binaries.total_mass < 45) | (binaries.spin1z > 0.2)

    cells = cells_for(REGIONS["equal masses"])
    signals = draw(cells.region, None, 100_000)
    found = CellIndex(cells.bounds, cells.path).find(binaries_to_coordinates(signals[keeps(signals)]))
    assert_counts_follow(Density(cells, uniform_in_log_mass_density, factors=[keeps]).by_cell(), found)


@pytest.mark.parametrize(
    "spins", [SPINNING, {"bh_spin": (-0.6, 0.9)}, {"bh_spin": (0.1, 0.5), "ns_spin": (0, 0.3), "spin2": (0.1, 0.1)}]
)
def test_the_observed_density_is_that_of_the_observed_draws(spins):
    region, rng = Region((1.2, 6), (1.2, 4), **spins), np.random.default_rng(0)
    cells, drawn, bells = cells_for(region), Observed().draw(region, 30_000, rng), ObservedSpins(region)
    density = Density(cells, Observed.mass_density, bells.chi_eff_density, settle=bells.settle)
    assert_counts_follow(density.by_cell(), CellIndex(cells.bounds, cells.path).find(binaries_to_coordinates(drawn)))
    sample, weights = density.between(0, np.inf, rng)
    assert weights.sum() == pytest.approx(1, abs=0.02)
    for name in ("mass2", "spin1z", "spin2z"):
        mean_square = np.average(sample.column(name) ** 2, weights=weights)
        assert mean_square == pytest.approx(np.mean(drawn.column(name) ** 2), rel=0.04)


def test_the_selection_effect_is_within_a_few_percent_over_a_wide_region():
    region = Region((1, 200), (1, 200), (1, 20), bh_spin=(-0.99, 0.99), ns_spin=(-0.05, 0.05))
    model, signals = SignalModel(O4, f_low=10), uniform_in_log_mass(region, 100, np.random.default_rng(1))
    volume = SeenVolume(model, region)
    assert np.std(np.log(volume(signals) / [optimal_snr(model, row) ** 3 for row in signals.rows()])) < 0.05
    assert len(volume(signals[:0])) == 0
