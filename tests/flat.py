"""A signal space whose best bank is known: a flat unit square, with opposite sides joined so that it has no edge.

The mismatch is the squared distance. The fewest disks that cover a plane lie on a hexagonal lattice (Kershner, 1939).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree

from treebank_core.placement.workspace import Workspace


class FlatSearch:
    def __init__(self, filters):
        self.filters, self.tree = filters, KDTree(filters[:, 0], boxsize=1)

    def nearest(self, signals, limits):
        distance, rows = self.tree.query(signals[:, 0], list(range(1, limits.kept + 1)))
        return np.where(np.isinf(distance), -1, rows), np.minimum(distance**2, 1)


class FlatFamily:
    """A wave is the point itself."""

    first_damping = settled_damping = 0.0
    search = FlatSearch

    def waves(self, points):
        return points[:, None].copy()

    def filters(self, points, waves):
        return waves

    def add_pulls(self, waves, rows, to, strengths, filters, pulls):
        np.add.at(pulls, to, strengths[:, None, None] * ((waves[rows] - filters[to] + 0.5) % 1 - 0.5))

    def moved(self, points, waves, pulls, damping, mismatch):
        points = (points + pulls[:, 0]) % 1 % 1  # the first can round up to 1
        return points, self.waves(points), damping


@dataclass
class FlatDomain:
    """Every population is uniform."""

    rng: np.random.Generator

    def draw(self, count, shares):
        population = np.repeat(np.arange(len(shares)), np.ceil(count * shares).astype(int))
        return self.rng.random((len(population), 2)), population

    def following(self, templates):
        return self

    def with_new_boundary(self):
        return self

    def keep_in_region(self, points, origins):
        return np.empty(0, int)

    keep_in_tile = keep_in_region


def flat_workspace(seed=0):
    rng, none = np.random.default_rng(seed), np.empty((0, 1, 2))
    return Workspace(FlatFamily(), FlatDomain(rng), rng, none, none)


def mismatches(points, side=400):
    """The mismatch of each signal of a fine grid with its nearest point."""
    grid = (np.indices((side, side)).reshape(2, -1).T + 0.5) / side
    return KDTree(points, boxsize=1).query(grid)[0] ** 2


def hexagonal_count(mismatch, missed):
    """The templates of the hexagonal lattice that leaves a share of the square uncovered. No bank has fewer."""

    def uncovered(inner):  # for a hexagon with this inner radius, and a disk of unit radius
        segment = np.arccos(inner) - inner * np.sqrt(1 - inner**2)
        return 1 - (np.pi - 6 * segment) / (2 * np.sqrt(3) * inner**2)

    inner = brentq(lambda inner: uncovered(inner) - missed, np.sqrt(3) / 2, 1) if missed else np.sqrt(3) / 2
    return 1 / (2 * np.sqrt(3) * inner**2 * mismatch)


def sixfold_order(points):
    """1 if each point's six neighbors lie 60 degrees apart, and about 0.4 if their directions are random."""
    neighbors = KDTree(points, boxsize=1).query(points, 7)[1][:, 1:]
    x, y = np.moveaxis((points[neighbors] - points[:, None] + 0.5) % 1 - 0.5, 2, 0)
    return np.abs(np.exp(6j * np.arctan2(y, x)).mean(axis=1)).mean()
