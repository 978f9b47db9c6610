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
from .duration import INTERPOLATION_ERROR, durations, made_positive, pycbc_durations
from .waveform import SignalModel

_CHIRP_STEP = 0.08  # in ln chirp mass
_NODES = (13, 9, 3)  # along the mass ratio and each aligned spin; a further parameter has no part in a duration
_MERGER = 100 * SOLAR_MASS_SECONDS  # per solar mass: the table is logarithmic above this time, and linear through zero


@dataclass(frozen=True, eq=False)
class DurationTable:
    """The `Durations` of a model's templates in a region."""

    model: SignalModel
    region: Region

    def exact(self, binaries: Binaries) -> list[Array]:
        """Return the least and the greatest number of seconds that PyCBC may find."""
        seconds = durations(self.model.approximant, binaries, self.model.start_frequency(binaries))
        return [seconds * (1 - INTERPOLATION_ERROR), seconds * (1 + INTERPOLATION_ERROR)]

    def rough(self, binaries: Binaries, tolerance: float) -> list[Array]:
        """Return the table's seconds, and with a `tolerance` also those shorter and longer by about that share."""
        from scipy.ndimage import map_coordinates  # slow to import, and only a cut on duration needs it

        points, values = self._chart.rough.points(binaries), np.empty((2, len(binaries)))
        for number, rows in self._chart.by_piece(points):
            tables = self._tables[number]
            places = (points[rows, CUBE][:, : len(BASIC)] * (np.array(tables.shape[1:]) - 1)).T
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
        """Return PyCBC's signed duration, scaled, and the start frequency, at nodes over a piece's first axes."""
        counts = (3 + int(np.ptp(np.log(piece.region.chirp_mass)) / _CHIRP_STEP), *_NODES)
        axes = [np.linspace(0, 1, count if free else 1) for count, free in zip(counts, piece.free, strict=False)]
        nodes = piece.binaries(np.array(list(product(*axes, *[[0.0]] * (len(piece.free) - len(axes))))))
        f_lower = self.model.start_frequency(nodes)
        level = np.arcsinh(pycbc_durations(self.model.approximant, nodes, f_lower) / (_MERGER * nodes.total_mass))
        return np.reshape([level, f_lower], (2, *map(len, axes)))
