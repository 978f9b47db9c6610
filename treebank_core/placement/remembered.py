"""Signals that are kept from step to step, for families whose fresh signals cost far more than a match."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..matching.search import SearchLimits
from .family import Search
from .workspace import Batch, Workspace

_WORTH_KEEPING = 0.72  # of the mismatch allowed; a signal that is matched better pulls too weakly to matter


@dataclass(frozen=True)
class HardSignals:
    """The worst matched of the signals that were offered."""

    columns: list[Array] = field(default_factory=list)  # relative mismatch, points, population and waves; or nothing

    def with_worst_of(
        self, relative: Array, points: Array, population: Array, waves: Array, most: int
    ) -> "HardSignals":
        """Return the worst `most` of these and of some more, given their mismatches over the one allowed."""
        if not most:
            return self
        columns = [each[relative > _WORTH_KEEPING] for each in (relative, points, population, waves)]
        if self.columns:
            columns = [np.concatenate(both) for both in zip(self.columns, columns, strict=True)]
        if len(columns[0]) > most:
            worst = np.argsort(-columns[0], kind="stable")[:most]
            columns = [each[worst] for each in columns]
        return HardSignals(columns)

    def matched(self, workspace: Workspace, search: Search, limits: SearchLimits) -> list[Batch]:
        """Return the signals with their best templates of today, as one batch; or no batch, if there are none."""
        if not self.columns:
            return []
        _, points, population, waves = self.columns
        return [Batch(points, population, waves, *workspace.nearest(search, points, waves, limits))]


@dataclass(frozen=True)
class Remembered:
    """What placement carries from one step to the next, besides its templates."""

    per_template: int = 0  # signals of each kind, at most
    near_misses: HardSignals = field(default_factory=HardSignals)  # of the last step
    holes: HardSignals = field(default_factory=HardSignals)  # the bottoms of all that were ever found
