"""The `Family` of precessing spins and higher modes. Its waves are samples of LALSimulation's own."""

import numpy as np

from ...arrays import Array
from ...matching.pairs import paired_matches
from ...space.binaries import Binaries
from ...space.chart import CUBE, Chart
from ...space.cubes import CHIRP_AXIS
from ...waves.templates import Templates
from ..schedule import Schedule
from ..tiles import Tile
from . import moves, search
from .sampler import PILOT, Sampler


class OrientedFamily:
    """A tile's waveforms, at nodes that are fitted to the first of some `signals`."""

    first_damping = moves.FIRST_DAMPING
    # A waveform costs fifty stand-ins, and a move ten waveforms. So steps are few and long, and signals are used again.
    # Holes take a tenth of the templates, which is why they are filled early.
    schedule = Schedule(
        scatter_spacing=1.15,
        scatter_leaves=0.01,
        steps=12,
        signals_per_template=(24, 40),
        remembered_per_template=20,
        strides=(0.7, 0.17),
        momentum=0.3,
        extra_misses=(2.5, 0.9),
        birth_rate=0.06,
        birth_spacing=1.0,
        turnover=(0.03, 0.03),
        death_steps=range(3, 10, 2),
        cell_steps=(0, 3, 6, 9),
        cell_miss_share=0.8,
        hunt_steps=(2, 5, 7, 9),
        left_to_holes=1.7,
        extra_effort=1.0,
        lays_lattice=False,
        hunted_per_template=10,
        fewest_hunted=10_000,
        filled_depth=0.86,
        climbers_kept=0.55,
        last_holes=1 / 1000,
    )

    def __init__(self, tile: Tile, chart: Chart, signals: Array) -> None:
        self._model, self._mismatch = tile.model, 1 - tile.minimal_match
        self._sampler = Sampler.fit(tile.model, chart, signals[:PILOT])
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

    def move(self, points: Array, waves: Array, pulls: Array, damping: Array, mismatch: float) -> None:
        moves.move(self._sampler, points, waves, pulls, damping, mismatch)

    def real_matches(self, signals: Binaries, templates: Templates) -> Array:
        return paired_matches(self._model, signals, templates)
