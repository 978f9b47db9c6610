"""Relaxation, annealing and the hunt for holes, each on its own, in a flat plane where the answers are known."""

import numpy as np
import pytest

from flat import flat_workspace, hexagonal_count, mismatches, sixfold_order
from treebank_core.placement.anneal import anneal, close, scatter
from treebank_core.placement.holes import fill_holes
from treebank_core.placement.relax import Goal, births, follow_pulls, survey, survivors
from treebank_core.placement.remembered import Remembered
from treebank_core.placement.schedule import SMOOTH, Hunt
from treebank_core.placement.workspace import EVEN_SHARES

# A hexagonal lattice, to within 1%, that fits the square: 8 rows of 7.
LATTICE = np.array([((column + row % 2 / 2) / 7, row / 8) for row in range(8) for column in range(7)])
DEEPEST = mismatches(LATTICE).max()


def goal_of(mismatch, missed=0.0025):
    return Goal(mismatch, 0.0, np.full(len(EVEN_SHARES), missed))


def surveyed(workspace, bank, goal, count=20_000):
    return survey(workspace, bank, goal, count, EVEN_SHARES, Remembered(), second_best=True)


def test_the_lattice_of_these_tests_is_kershners():
    assert hexagonal_count(DEEPEST, 0) == pytest.approx(len(LATTICE), rel=0.03)
    missed = np.mean(mismatches(LATTICE) > 0.85 * DEEPEST)
    assert hexagonal_count(0.85 * DEEPEST, missed) == pytest.approx(len(LATTICE), rel=0.01)
    assert sixfold_order(LATTICE) > 0.99


def test_a_survey_counts_the_area_that_no_disk_covers():
    workspace, mismatch = flat_workspace(), 0.003  # so small that no two disks overlap
    found = surveyed(workspace, workspace.templates_at(LATTICE), goal_of(mismatch), 100_000)
    assert found.misses / found.signals == pytest.approx(1 - len(LATTICE) * np.pi * mismatch, abs=0.012)


def test_relaxation_takes_a_shaken_lattice_back_to_its_places():
    workspace, goal = flat_workspace(), goal_of(DEEPEST)
    bank = workspace.templates_at((LATTICE + workspace.rng.normal(0, 0.02, LATTICE.shape)) % 1)
    assert np.mean(mismatches(bank.points) > DEEPEST) > 0.03
    for stride in np.geomspace(0.24, 0.03, 25):
        bank = follow_pulls(workspace, bank, goal, surveyed(workspace, bank, goal, 8000), stride, 0.5)
    assert np.mean(mismatches(bank.points) > DEEPEST) < 0.002
    assert ((bank.points - LATTICE + 0.5) % 1).std(axis=0).max() < 0.005


def test_templates_are_born_in_a_gap_and_only_while_too_many_signals_are_missed():
    workspace, goal = flat_workspace(), goal_of(1.05 * DEEPEST)
    bank = workspace.templates_at(np.delete(LATTICE, 31, axis=0))
    found = surveyed(workspace, bank, goal)
    born = births(workspace, bank, found, goal.miss_rates, birth_rate=0.5)
    assert len(born) > 3 and np.linalg.norm(born - LATTICE[31], axis=1).max() < np.sqrt(DEEPEST)
    assert not len(births(workspace, bank, found, np.full(len(EVEN_SHARES), 0.05), birth_rate=0.5))


def test_a_template_that_covers_nothing_of_its_own_is_the_first_to_die():
    workspace, goal = flat_workspace(), goal_of(DEEPEST)
    bank = workspace.templates_at(np.vstack([LATTICE, LATTICE[31] + 0.002]))
    for _ in range(3):  # no template dies young
        found = surveyed(workspace, bank, goal)
        bank = follow_pulls(workspace, bank, goal, found, 0.0, 0.0)
    rates = (found.misses + 1) / found.signals  # so that none dies for want of misses
    left = [survivors(workspace, bank, found, rates, turnover=0.018).points for _ in range(20)]
    lost = {tuple(point) for each in left for point in bank.points if not (each == point).all(axis=1).any()}
    assert lost == {tuple(bank.points[31]), tuple(bank.points[-1])}


def test_annealing_comes_near_the_hexagonal_covering():
    workspace, goal = flat_workspace(), goal_of(0.0005)
    start = scatter(workspace, workspace.no_templates(), SMOOTH.scatter_spacing * goal.mismatch, SMOOTH.scatter_leaves)
    bank = close(anneal(workspace, start, goal, SMOOTH, np.inf), goal, SMOOTH).bank
    missed = np.mean(mismatches(bank.points) > goal.mismatch)
    assert missed < 1.2 * 0.0025
    assert 1 < len(bank) / hexagonal_count(goal.mismatch, missed) < 1.2  # a square lattice needs about 1.28
    assert sixfold_order(start.points) < 0.5 and sixfold_order(bank.points) > 0.6


def test_a_hunt_finds_a_hole_that_few_signals_fall_in():
    workspace = flat_workspace()
    holed = workspace.templates_at(np.delete(LATTICE, 31, axis=0))
    deepest, rules = 0.9 * mismatches(holed.points).max(), Hunt(signals_per_template=5, fewest_signals=500)
    assert np.mean(mismatches(holed.points) > deepest) < 1 / 2000
    bank, _ = fill_holes(workspace, holed, Remembered(), rules, DEEPEST, deepest)
    assert len(bank) == len(LATTICE) and np.linalg.norm(bank.points[-1] - LATTICE[31]) < 0.2 * np.sqrt(DEEPEST)
