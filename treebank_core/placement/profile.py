"""The density of templates along chirp mass, and evenly spread points that follow it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array
from ..space.cubes import CHIRP_AXIS, Piece
from ..space.region import ROUGH

_EDGES = np.linspace(0, 1, 513)  # of the steps of a profile, along the cube's first axis
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
_MOST_TRIED = 2**17  # for the first few points that pass the cuts
_ENOUGH = 0.8  # of the points that were asked for
_MOST_TRIED_PER_POINT = 4  # once they are many
_TEMPLATES_PER_POINT = 40  # a tile then has fifty points or more, which give its size to a few percent
_ITERATIONS = 30  # after which the root below has all its digits
_POINTS = (512, 1_000_000)  # the fewest and the most


@dataclass(frozen=True)
class Profile:
    """A density along the first axis of a piece's cube, in templates per unit cube. It takes no account of cuts."""

    piece: Piece
    density: Array  # between `_EDGES`

    @classmethod
    def through(cls, piece: Piece, along: Array, density: Array) -> Self:
        """Join densities at some places on the first axis by exponentials."""
        return cls(piece, np.exp(np.interp(_MIDDLES, along, np.log(density))))

    def draw(self, count: int) -> tuple[Array, Array]:
        """Return up to so many points of the cube that pass the cuts, and the volume that each stands for."""
        piece, tried = self.piece, count
        while True:
            cube = _lattice(tried, len(piece.free))
            cube[:, CHIRP_AXIS] = np.interp(cube[:, CHIRP_AXIS], self._below, _EDGES)
            if piece.region.cuts:
                cube = cube[piece.region.keeps(piece.binaries(cube), ROUGH)]
            if len(cube) >= _ENOUGH * count or tried >= (most := max(_MOST_TRIED, _MOST_TRIED_PER_POINT * count)):
                return cube, self.density.mean() / self._at(cube) / tried
            tried = min(int(tried * count / (len(cube) + 1)) + 1, most)

    def fitted(self, cube: Array, density: Array, neighbors: float) -> "Profile":
        """Return the profile that follows densities at drawn points, smoothed over so many on either side."""
        rank, own = (np.interp(each, _EDGES, self._below) for each in (_MIDDLES, cube[:, CHIRP_AXIS]))
        apart = (
            (np.clip(rank, own.min(), own.max())[:, None] - own) / (np.ptp(own) + 1e-9) * len(own) / neighbors
        ) ** 2
        kernel = np.exp((apart.min(axis=1, keepdims=True) - apart) / 2)
        ratios = density / self._at(cube)
        return Profile(self.piece, self.density * (kernel @ ratios) / kernel.sum(axis=1))

    def total(self) -> float:
        """Return the integral over the part of the cube that passes the cuts."""
        cube, volumes = self.draw(_POINTS[0])
        return float(self._at(cube) @ volumes)

    def _at(self, cube: Array) -> Array:
        return self.density[np.minimum((cube[:, CHIRP_AXIS] * len(_MIDDLES)).astype(int), len(_MIDDLES) - 1)]

    @property
    def _below(self) -> Array:
        return np.append(0, np.cumsum(self.density)) / self.density.sum()


def points_for(templates: float) -> int:
    """Return how many points show where so many templates lie, well enough to divide them into tiles."""
    return int(np.clip(templates / _TEMPLATES_PER_POINT, *_POINTS))


def _lattice(count: int, axes: int) -> Array:
    """Return points that rise in equal steps along the first axis, and of which any run is even in the other axes."""
    root = 2.0
    for _ in range(_ITERATIONS):  # the golden ratio's kin in more dimensions, whose powers never line up
        root = (1 + root) ** (1 / axes)
    return (np.arange(count)[:, None] + 0.5) * np.append(1 / count, root ** -np.arange(1.0, axes)) % 1
