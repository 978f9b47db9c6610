"""The `Family` of any waveforms. Its waves are samples of the model's own."""

import numpy as np

from ...arrays import Array
from ...matching.pairs import paired_matches
from ...space.binaries import Binaries
from ...space.chart import CUBE, Chart
from ...space.cubes import CHIRP_AXIS
from ...waves.templates import Templates
from ..family import Moved
from ..tiles import Tile
from . import moves, search
from .sampler import PILOT, Sampler


class GeneralFamily:
    """A tile's waveforms, at nodes that are fitted to the first of some `signals`."""

    first_damping, settled_damping = moves.FIRST_DAMPING, moves.SETTLED_DAMPING

    def __init__(self, tile: Tile, chart: Chart, signals: Array) -> None:
        self._model, self._mismatch = tile.model, 1 - tile.minimal_match
        self._sampler = Sampler.fit(tile.model, chart, signals[:PILOT], self._mismatch)
        self._nodes = self._sampler.nodes

    def waves(self, points: Array) -> Array:
        return self._sampler.waves(points)

    def filters(self, points: Array, waves: Array) -> Array:
        return self._nodes.filters(waves, self._sampler.start_frequency(points))

    def foreign(self, templates: Templates) -> tuple[Array, Array]:
        return self._sampler.foreign(templates)

    def search(self, filters: Array) -> search.LikenessIndex:
        return search.LikenessIndex(filters, self._mismatch)

    def order(self, points: Array) -> Array:
        return np.argsort(points[:, CUBE][:, CHIRP_AXIS], kind="stable")  # a binary's polarizations stay together

    def add_pulls(self, waves: Array, rows: Array, to: Array, strengths: Array, filters: Array, pulls: Array) -> None:
        search.add_pulls(waves, rows, to, strengths.astype(float), filters, pulls)

    def moved(self, points: Array, waves: Array, pulls: Array, damping: Array, mismatch: float) -> Moved:
        return moves.moved(self._sampler, points, waves, pulls, damping, mismatch)

    def real_matches(self, signals: Binaries, templates: Templates) -> Array:
        return paired_matches(self._model, signals, templates)
