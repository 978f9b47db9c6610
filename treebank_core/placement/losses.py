"""Placing templates for a promise on the recovered SNR.

A signal loses some SNR whatever the bank: that under its templates' start, and that between a search's samples.
Placement adds those losses to the signal's mismatches, and so spends templates where they are large.

It works with the mismatch that the tile's *usual* loss leaves. So what is added is each signal's excess over that.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from ..arrays import Array
from ..matching.search import SearchLimits
from ..space.chart import CUBE, Chart
from ..space.cubes import Piece
from ..waves.band import own_losses
from ..waves.waveform import SignalModel
from .family import Search

# The losses are tabulated over the cubes: at so many nodes along chirp mass, mass ratio and each spin, and at two along
# any other axis but the angles that go round. They change slowly with all but the first.
_NODES, _OTHER_NODES = (17, 4, 3, 3), 2
# The share of the greatest loss to sampling that costs as many templates as the random one does. It is over the mean, a
# third, since the misses come from the unlucky signals.
USUAL_SAMPLING = 0.5
MOST_LOSS = 0.85  # of the mismatch allowed; a signal that loses more would call for templates without end
_RIVALS = 6  # a signal's nearest templates, each of which gets its own chance to peak near a sample


@dataclass(frozen=True)
class Losses:
    """The losses over a chart. A signal's loss to sampling is the greatest one times u^2, for u uniform in 0 to 1."""

    chart: Chart
    model: SignalModel
    mismatch: float  # that is allowed, with all losses
    tables: tuple[Array, ...]  # for each piece, the two of `own_losses` at the nodes
    usual: float = 0.0

    @classmethod
    def of(cls, chart: Chart, model: SignalModel, mismatch: float) -> Self:
        """Tabulate the losses from real waveforms."""
        return cls(chart, model, mismatch, tuple(_table(piece, model) for piece in chart.pieces))

    def at(self, points: Array) -> Array:
        """Return the (2, N) loss under the start, and the greatest loss to sampling."""
        from scipy.ndimage import map_coordinates

        losses = np.empty((2, len(points)))
        for number, rows in self.chart.by_piece(points):
            shape = np.array(self.tables[number].shape[1:])
            places = (points[rows, CUBE] * (shape - 1))[:, shape > 1].T
            for loss, table in zip(losses, self.tables[number], strict=True):
                loss[rows] = (
                    map_coordinates(table.squeeze(), places, order=1, mode="nearest") if len(places) else table.item()
                )
        return losses

    def typical(self, points: Array, *, exact: bool = False) -> Array:
        """Return the fixed loss that would cost each point as many templates as its real losses do."""
        start, sampling = own_losses(self.model, self.chart.binaries(points)) if exact else self.at(points)
        return np.minimum(start + USUAL_SAMPLING * sampling, MOST_LOSS * self.mismatch)

    def nearest(
        self, search: Search, points: Array, waves: Array, limits: SearchLimits, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Do as `Search.nearest` does, but add each pair's loss, less the usual one, and rank by the sum."""
        start, sampling = self.at(points)[:, :, None]
        start = np.minimum(start, MOST_LOSS * self.mismatch)
        kept = max(limits.kept, _RIVALS) if self.model.sample_rate else limits.kept
        wider = replace(
            limits,
            kept=kept,
            most_tries=limits.most_tries + kept - limits.kept,
            least_distance=limits.least_distance + max(self.usual - start.min(initial=self.usual), 0),
            good_enough=limits.good_enough + self.usual - (start + sampling).max(initial=self.usual),
        )
        templates, mismatches = search.nearest(waves, wider)
        losses = np.minimum(start + sampling * rng.random(templates.shape) ** 2, MOST_LOSS * self.mismatch)
        mismatches = np.where(templates < 0, 1, 1 - (1 - mismatches) * (1 - losses) - self.usual).astype(np.float32)
        best = np.argsort(mismatches, axis=1, kind="stable")[:, : limits.kept]
        return np.take_along_axis(templates, best, axis=1), np.take_along_axis(mismatches, best, axis=1)


def _table(piece: Piece, model: SignalModel) -> Array:
    counts = [*_NODES, *[_OTHER_NODES] * (len(piece.free) - len(_NODES))]
    varies = piece.free & ~piece.turns
    axes = [np.linspace(0, 1, count) if own else [0.0] for count, own in zip(counts, varies, strict=True)]
    return own_losses(model, piece.binaries(np.array(list(product(*axes))))).reshape(2, *map(len, axes))
