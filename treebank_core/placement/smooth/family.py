"""The `Family` of waveforms with a smooth amplitude and phase. Its waves are compact ones, from polynomial patches."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...matching.match import band_filters, make_filters, wave_matches
from ...matching.search import Embedding, Index
from ...space.binaries import Binaries
from ...space.chart import Chart
from ...waves.templates import Templates
from ..family import Moved
from ..tiles import Tile
from . import moves
from .moves_loops import add_smooth_pulls
from .polynomial_waves import PolynomialWaves

_PILOT = 3000  # signals to which the search's projections are fitted; each group of them needs a few hundred


class SmoothFamily:
    """A tile's polynomial waves, with a search whose projections are fitted to the first of some `signals`."""

    first_damping, settled_damping = moves.FIRST_DAMPING, moves.SETTLED_DAMPING

    def __init__(self, tile: Tile, chart: Chart, signals: Array) -> None:
        self._model, pilot = tile.model, signals[:_PILOT]
        self._polynomials = PolynomialWaves(
            chart,
            tile.model,
            1 - tile.minimal_match,
            tile.templates * np.sqrt(tile.effort),
            signals if tile.edges else None,
        )
        grid, waves = self._polynomials.grid, self.waves(pilot)
        weights = grid.positive_weights(grid.frequency[:1])[0]
        self._embedding = Embedding.fit(waves, self.filters(pilot, waves), weights, grid.frequency)

    def waves(self, points: Array) -> Array:
        return self._polynomials.waves(points)

    def filters(self, points: Array, waves: Array) -> Array:
        return make_filters(waves, self._polynomials.weights(points), self._polynomials.grid.frequency)

    def foreign(self, templates: Templates) -> tuple[Array, Array]:
        fitter, grid = self._polynomials.fitter, self._polynomials.grid
        waves = np.empty((len(templates), 2, len(grid.frequency)), np.float32)
        for model, rows in templates.by_model(self._model):
            waves[rows] = replace(fitter, model=model.dominant()).approximate(templates.binaries[rows])
        return waves, band_filters(waves, grid, templates.f_lower, templates.f_final)

    def search(self, filters: Array) -> Index:
        return Index(self._embedding, filters)

    def order(self, points: Array) -> Array:
        return np.argsort(self._embedding.first_component(self.waves(points)))

    def add_pulls(self, waves: Array, rows: Array, to: Array, strengths: Array, filters: Array, pulls: Array) -> None:
        add_smooth_pulls(waves, rows, to, strengths, filters, pulls)

    def moved(self, points: Array, waves: Array, pulls: Array, damping: Array, mismatch: float) -> Moved:
        return moves.moved(self._polynomials, points, waves, pulls, damping, mismatch)

    def real_matches(self, signals: Binaries, templates: Templates) -> Array:
        grid = self._model.grid(fine=True)
        waves = templates.waves(self._model, grid)
        return wave_matches(grid, self._model.waves(signals, grid), waves, templates.f_lower, templates.f_final)
