"""What the top of a tree says of the rest: how many leaves it will have, and the density of templates."""

from dataclasses import replace

import numpy as np

from ..space.coordinates import COORDINATES, coordinates_to_binaries
from ..space.zones import Zone
from .bounds import root_bounds, shrink
from .growth import Cells, Tree
from .metric import fisher_metrics

_EVEN_LEVELS = 5  # the center of a wide cell says little about the rest of it, so these are always split
_PILOT_CELLS, _ROUGH_PILOT_CELLS = 100, 12
_GROWTH_WITH_MATCH = 1.25  # a bank grows as this power of 1 / mismatch; 1.5 would hold for three thick dimensions
_TEMPLATES_PER_DENSITY_CELL = 24
_DENSITY_CELLS = (100, 5000)  # fewer or more templates to a cell keep the number of cells about within these
_LEAVES_PER_LIMIT = 1 / np.log(2)  # halving leaves a cell between half the limit and the limit


def pilot_cells(tree: Tree, *, rough: bool = False) -> Cells:
    """Split the region until no cell holds more than a small share of the estimated templates.

    A `rough` pilot is enough for `density_tree`.
    """
    pilot = replace(
        tree, metric="fisher", templates_per_cell=0.0, epsilon=0.0, min_cell_volume=None, max_cell_volume=None
    )
    leaves, buds = pilot.grow(pilot.root(), _EVEN_LEVELS)
    parts, cells = [leaves], _ROUGH_PILOT_CELLS if rough else _PILOT_CELLS
    while len(buds):
        unsplit, _ = replace(pilot, templates_per_cell=np.inf).grow(buds)
        total = sum(part.estimate.sum() for part in (*parts, unsplit))
        leaves, buds = replace(pilot, templates_per_cell=total / cells).grow(buds, 2)
        parts.append(leaves)
    return Cells.join(parts)


def expected_leaves(tree: Tree, cells: Cells) -> float:
    """Estimate how many leaves the tree will grow from some of its upper cells."""
    spin_width = shrink(tree.region, cells.bounds)[2]
    volume = tree.size(cells.bounds, spin_width, cells.metric[cells.metric_row])[2]
    leaves = np.maximum(cells.estimate / tree.templates_per_cell, volume / (tree.max_cell_volume or np.inf))
    if tree.min_cell_volume:
        leaves = np.minimum(leaves, volume / (2 * tree.min_cell_volume))
    return max(float(leaves.sum() * _LEAVES_PER_LIMIT), 1.0)


def with_further_parameters(tree: Tree, cells: Cells) -> Cells:
    """Raise each cell's estimate by the layers of templates that the region's further parameters add.

    Only that part of a parameter's effect counts which no change of mass or spin within the region can imitate.
    """
    region, model = tree.region, tree.model
    # The tree's model has one harmonic, and no parameters of its own.
    if not (further := [each for each in region.further_parameters if not each.is_models_own]):
        return cells
    centers, grid = cells.bounds.mean(axis=1), model.grid()
    binaries = coordinates_to_binaries(centers)
    changes = np.empty((len(cells), len(further), 2, len(grid.frequency)))
    for at, each in enumerate(further):
        low, high = (
            model.waves(binaries.changed(**{each.name: end}), grid) for end in region.limits_at(each, binaries)
        )
        changes[:, at] = high - low
    widths = np.column_stack([np.tile(tree.mass_width, (len(cells), 1)), shrink(region, cells.bounds)[2]])
    side = 2 * np.sqrt((1 - tree.minimal_match) / len(COORDINATES))
    scale = np.column_stack([widths, np.ones(changes.shape[:2])]) / side
    layers = np.eye(scale.shape[1]) + fisher_metrics(model, centers, changes) * scale[:, None] * scale[:, :, None]
    own = slice(len(COORDINATES))
    factor = np.exp((np.linalg.slogdet(layers)[1] - np.linalg.slogdet(layers[:, own, own])[1]) / 2)
    return replace(cells, estimate=cells.estimate * np.maximum(factor, 1))


def within_zone(tree: Tree, cells: Cells, zone: Zone) -> Cells:
    """Narrow the cells of a whole region to a zone's ranges, with estimates for its match."""
    if zone.region == tree.region and zone.minimal_match == tree.minimal_match:
        return cells
    box = shrink(zone.region, root_bounds(zone.region))[0][0]
    clipped = np.stack([np.maximum(cells.bounds[:, 0], box[0]), np.minimum(cells.bounds[:, 1], box[1])], axis=1)
    bounds, touching, _ = shrink(zone.region, clipped)
    touching &= (clipped[:, 0] <= clipped[:, 1]).all(axis=1)
    before, after = (np.diff(each[touching], axis=1)[:, 0] for each in (cells.bounds, bounds))
    share = np.divide(after, before, out=np.ones_like(after), where=after > 0).prod(axis=1)
    finer = ((1 - tree.minimal_match) / (1 - zone.minimal_match)) ** _GROWTH_WITH_MATCH
    return replace(cells.select(touching), bounds=bounds[touching], estimate=cells.estimate[touching] * share * finer)


def density_tree(tree: Tree, estimate: float) -> Tree:
    """Return the rules for an optimized bank's tree, which stops as soon as it has found the density of templates."""
    limit = float(
        np.clip(estimate / _DENSITY_CELLS[0], 0.5, max(_TEMPLATES_PER_DENSITY_CELL, estimate / _DENSITY_CELLS[1]))
    )
    return replace(tree, templates_per_cell=limit, max_cell_volume=None)
