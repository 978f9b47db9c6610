"""A waveform model for each part of a region. A binary has the same one as a signal and as a template."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..space.conditions import Condition
from ..space.cubes import pieces
from ..space.region import Region, all_hold
from ..space.zones import Zone
from .duration_table import DurationTable
from .templates import Templates
from .waveform import SignalModel


@dataclass(frozen=True, eq=False)
class ZoneModels:
    """The models of some zones, of which the first to hold a binary wins, and the model of all other binaries."""

    default: SignalModel
    zones: tuple[tuple[Condition, str], ...] = ()  # each one's condition and approximant

    @cached_property
    def named(self) -> dict[str, SignalModel]:
        """Each model under its approximant. They differ in nothing else."""
        others = {name: replace(self.default, approximant=name) for _, name in self.zones}
        return others | {self.default.approximant: self.default}

    def of(self, zone: Zone) -> SignalModel:
        """Return a zone's model."""
        return self.named[zone.approximant or self.default.approximant]

    def zone_of(self, binaries: Binaries) -> Array:
        """Return each binary's place in `zones`, or one past the last."""
        found = np.full(len(binaries), len(self.zones))
        for number, (condition, _) in reversed(list(enumerate(self.zones))):
            found[all_hold([condition], binaries)] = number
        return found

    def approximants(self, binaries: Binaries) -> Array:
        """Return the name of each binary's model."""
        names = np.array([*(name for _, name in self.zones), self.default.approximant], object)
        return names[self.zone_of(binaries)] if self.zones else np.broadcast_to(names, len(binaries))

    def split(self, binaries: Binaries) -> Iterator[tuple[SignalModel, Array]]:
        """Yield each model that some binaries have, with their rows."""
        names = self.approximants(binaries)
        for name, model in self.named.items():
            if len(rows := np.flatnonzero(names == name)):
                yield model, rows

    def start_frequency(self, binaries: Binaries) -> Array:
        """Return where templates begin, in Hz."""
        starts = np.empty(len(binaries))
        for model, rows in self.split(binaries):
            starts[rows] = model.start_frequency(binaries[rows])
        return starts

    def templates(self, binaries: Binaries, f_lower: Array) -> Templates:
        """Return the templates of some binaries."""
        return replace(Templates.of(self.default, binaries, f_lower), approximant=self.approximants(binaries))


@dataclass(frozen=True, eq=False)
class ZoneDurations:
    """The `Durations` of a region's templates, each by its own model."""

    models: ZoneModels
    region: Region

    def exact(self, binaries: Binaries) -> list[Array]:
        """Return the least and the greatest number of seconds that PyCBC may find."""
        return self._gathered(binaries, DurationTable.exact)

    def rough(self, binaries: Binaries, tolerance: float) -> list[Array]:
        """Return seconds that are quick to find, and that span a share `tolerance` either way."""
        return self._gathered(binaries, lambda table, own: table.rough(own, tolerance))

    @cached_property
    def _tables(self) -> list[DurationTable]:
        parts = [(self.models.named[name], self.region.cut_by([condition])) for condition, name in self.models.zones]
        tables = [DurationTable(model, part if pieces(part) else self.region) for model, part in parts]
        return [*tables, DurationTable(self.models.default, self.region)]

    def _gathered(self, binaries: Binaries, ask: Callable[[DurationTable, Binaries], list[Array]]) -> list[Array]:
        if not self.models.zones or not len(binaries):
            return ask(self._tables[-1], binaries)
        zone = self.models.zone_of(binaries)
        parts = [ask(self._tables[number], binaries[zone == number]) for number in np.unique(zone)]
        return list(np.hstack(parts)[:, np.argsort(np.argsort(zone, kind="stable"))])
