"""Properties of the tree and of the cells that either placement gives."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dense import O4
from geometry import by_rejection, check_cells, coordinates, regions
from treebank_core.space.binaries import Binaries
from treebank_core.space.cubes import corner_binaries
from treebank_core.space.region import Region
from treebank_core.space.signals import on_boundary, uniform_in_log_mass
from treebank_core.tree.assign import assign_cells, distinct
from treebank_core.tree.estimate import expected_leaves, pilot_cells
from treebank_core.tree.growth import NO_CELL, Cells, Tree, tree_order
from treebank_core.tree.metric import metrics
from treebank_core.waves.waveform import SignalModel

MODEL = SignalModel(O4, "IMRPhenomXAS", 20.0, 256.0)
TREE = Tree(Region((10.0, 40.0), (10.0, 40.0), bh_spin=(-0.5, 0.5)), MODEL)


def leaves_of(tree):
    return tree.grow(tree.root())[0]


def probes(region):
    rng = np.random.default_rng(0)
    return Binaries.join(by_rejection(region, 1500, rng), on_boundary(region, 300, rng), corner_binaries(region))


@settings(max_examples=120)
@given(regions())
def test_centers_have_cells_that_tile_the_region(region):
    tree = Tree(region, MODEL, 0.95)
    leaves = leaves_of(tree)
    templates = tree.centers(leaves.bounds)
    check_cells(leaves.bounds, templates, probes(region))
    assert (templates.mass1 >= templates.mass2).all()
    assert coordinates(templates)[:, :2] == pytest.approx(leaves.bounds.mean(axis=1)[:, :2], abs=1e-12)


@settings(max_examples=80)
@given(regions(), st.integers(1, 150), st.sampled_from([0.6, 5.0, 1000.0]))
def test_any_templates_get_cells_that_tile_the_region(region, count, templates_per_cell):
    tree, rng = Tree(region, MODEL, templates_per_cell=templates_per_cell), np.random.default_rng(1)
    templates = Binaries.join(uniform_in_log_mass(region, count, rng), on_boundary(region, count // 2, rng))
    templates = templates[distinct(templates)]
    bounds, path = assign_cells(region, leaves_of(tree), templates)
    templates, bounds, path = (each[path != NO_CELL] for each in (templates, bounds, path))
    check_cells(bounds, templates, probes(region))
    assert sum(2.0 ** (1 - int(each).bit_length()) for each in path) == 1  # the paths are those of a full tree


@settings(max_examples=25)
@given(regions(), st.integers(0, 7))
def test_subtrees_join_into_the_same_leaves(region, depth):
    tree = Tree(region, MODEL)
    top, buds = tree.grow(tree.root(), depth)
    joined = Cells.join([top, *(tree.grow(buds.select([row]))[0] for row in reversed(range(len(buds))))])
    whole = leaves_of(tree)
    for name in ("bounds", "path", "estimate"):
        assert np.array_equal(getattr(joined, name), getattr(whole, name))
    assert np.array_equal(joined.metric[joined.metric_row], whole.metric[whole.metric_row])


def test_a_leaf_follows_the_papers_count():
    leaves = leaves_of(replace(TREE, epsilon=0.0))
    side = 2 * np.sqrt(0.03 / 3)
    g = metrics(MODEL, leaves.bounds.mean(axis=1)) + np.diag((side / np.array([0.3, 0.3, 1.0])) ** 2)
    expected = np.sqrt(np.linalg.det(g)) * np.diff(leaves.bounds, axis=1).prod(axis=(1, 2)) / side**3
    assert leaves.estimate == pytest.approx(expected, rel=1e-6)
    assert 0.55 < leaves.estimate.max() <= 0.6


def test_a_cell_is_cut_across_its_longest_side():
    root = TREE.root()
    g = metrics(MODEL, root.bounds.mean(axis=1))[0]
    axis = np.argmax(np.diag(g) * np.diff(root.bounds[0], axis=0)[0] ** 2)
    left, right = TREE.grow(root, 1)[1].bounds
    assert left[1, axis] == right[0, axis] == root.bounds[0, :, axis].mean()


def test_epsilon_saves_metrics():
    every, reused = leaves_of(replace(TREE, epsilon=0.0)), leaves_of(TREE)
    assert len(every.metric) == len(every)
    assert len(reused.metric) < len(reused) / 2
    assert len(reused) == pytest.approx(len(every), rel=0.2)


def test_volume_limits_hold():
    def volumes(**limits):
        return np.diff(leaves_of(replace(TREE, **limits)).bounds, axis=1).prod(axis=(1, 2))

    assert volumes().max() > 1e-3
    assert volumes(max_cell_volume=1e-4).max() <= 1e-4
    # A cell that was drawn tight around the region may be smaller than the half that it came from.
    assert np.median(volumes()) < 1e-3 <= np.median(volumes(min_cell_volume=1e-3))


@pytest.mark.parametrize("limits", [{}, {"max_cell_volume": 2e-5}, {"min_cell_volume": 2e-4}])
def test_the_estimate_is_near_the_count(limits):
    tree = replace(TREE, **limits)
    assert expected_leaves(tree, pilot_cells(tree)) == pytest.approx(len(leaves_of(tree)), rel=0.4)


def test_tree_order_runs_left_to_right():
    assert tree_order(np.array([0b11, 0b101, 0b1001, 0b1000])).tolist() == [3, 2, 1, 0]
