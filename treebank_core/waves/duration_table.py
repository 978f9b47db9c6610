"""Templates' durations over a region, for the cuts that millions of signals must be held against.

An exact duration can take two calls of LALSimulation. So a table gives a first value, and only a signal that is near
the edge of a cut needs the exact one.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..arrays import Array
from ..space.binaries import SOLAR_MASS_SECONDS, Binaries
from ..space.chart import CUBE, Chart
from ..space.cubes import Piece
from ..space.parameters import BASIC
from ..space.region import Region
from .duration import INTERPOLATION_ERROR, made_positive
from .waveform import SignalModel

_CHIRP_STEP = 0.08  # in ln chirp mass
_NODES = (13, 9, 3)  # along the mass ratio and each aligned spin
_FURTHER_NODES = 3  # along a further parameter, if a plugin's duration depends on it
_MERGER = 100 * SOLAR_MASS_SECONDS  # per solar mass: the table is logarithmic above this time, and linear through zero


@dataclass(frozen=True, eq=False)
class DurationTable:
    """The `Durations` of a model's templates in a region."""

    model: SignalModel
    region: Region

    def exact(self, binaries: Binaries) -> list[Array]:
        """Return the least and the greatest number of seconds that PyCBC may find."""
        seconds = self.model.durations(binaries, self.model.start_frequency(binaries))
        return [seconds * (1 - INTERPOLATION_ERROR), seconds * (1 + INTERPOLATION_ERROR)]

    def rough(self, binaries: Binaries, tolerance: float) -> list[Array]:
        """Return the table's seconds, and with a `tolerance` also those shorter and longer by about that share."""
        from scipy.ndimage import map_coordinates  # slow to import, and only a cut on duration needs it

        points, values = self._chart.rough.points(binaries), np.empty((2, len(binaries)))
        for number, rows in self._chart.by_piece(points):
            tables = self._tables[number]
            used = np.array(tables.shape[1:]) > 1
            used[0] = True
            tables = tables.reshape(2, *np.array(tables.shape[1:])[used])
            places = (points[rows, CUBE][:, used] * (np.array(tables.shape[1:]) - 1)).T
            values[:, rows] = [map_coordinates(table, places, order=1, mode="nearest") for table in tables]
        level, f_lower = values
        signed = (np.sinh(level + shift) * _MERGER * binaries.total_mass for shift in {-tolerance, 0.0, tolerance})
        return [made_positive(self.model.approximant, seconds, binaries, f_lower) for seconds in signed]

    @cached_property
    def _chart(self) -> Chart:
        return Chart(self.region)

    @cached_property
    def _tables(self) -> list[Array]:
        return [self._table(piece) for piece in self._chart.pieces]

    def _table(self, piece: Piece) -> Array:
        """Return PyCBC's signed duration, scaled, and the start frequency, at nodes over a piece's axes."""
        counts = [3 + int(np.ptp(np.log(piece.region.chirp_mass)) / _CHIRP_STEP), *_NODES]
        steps = piece.binaries(np.vstack([np.zeros(len(piece.free)), np.eye(len(piece.free))[len(BASIC) :]]))
        seconds = self.model.signed_durations(steps, np.full(len(steps), float(self.model.f_low)))
        counts += np.where(seconds[1:] == seconds[0], 1, _FURTHER_NODES).tolist()
        axes = [np.linspace(0, 1, count if free else 1) for count, free in zip(counts, piece.free, strict=True)]
        nodes = piece.binaries(np.array(list(product(*axes))))
        f_lower = self.model.start_frequency(nodes)
        level = np.arcsinh(self.model.signed_durations(nodes, f_lower) / (_MERGER * nodes.total_mass))
        return np.reshape([level, f_lower], (2, *map(len, axes)))
