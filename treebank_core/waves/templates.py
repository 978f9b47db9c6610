"""A template as a search makes it: a binary, a waveform model and a band."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self
from zlib import crc32

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..space.digests import digests
from ..space.parameters import PARAMETERS
from .models import end_frequency, highest_start, is_smooth
from .sensitivity import Grid
from .waveform import SignalModel

_DIGESTED_AT_ONCE = 100_000  # templates; this bounds the memory


@dataclass(frozen=True)
class Templates:
    """Templates, with a row of each array for each."""

    binaries: Binaries
    f_lower: Array  # Hz
    f_final: Array  # Hz
    approximant: Array  # names, as objects

    @classmethod
    def of(cls, model: SignalModel, binaries: Binaries, f_lower: Array | None = None) -> Self:
        """Return the templates that a model makes of some binaries, from `f_lower` or from where it says."""
        f_lower = model.start_frequency(binaries) if f_lower is None else f_lower
        same = (np.array(model.f_high, float), np.array(model.approximant, object))
        return cls(binaries, f_lower, *(np.broadcast_to(each, len(binaries)) for each in same))

    @classmethod
    def join(cls, *parts: "Templates") -> Self:
        """Put lists of templates end to end."""
        others = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)[1:])
        return cls(Binaries.join(*(part.binaries for part in parts)), *others)

    def by_approximant(self) -> Iterator[tuple[str, Array]]:
        """Yield each model's name with its rows."""
        for name in sorted(set(self.approximant.tolist())):
            yield name, np.flatnonzero(self.approximant == name)

    def __len__(self) -> int:
        return len(self.binaries)

    def select(self, rows: Array) -> Self:
        """Return some of the templates."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def digests(self) -> Array:
        """A whole number for each template, which is the same in any list that holds it."""
        parts = []
        for rows in np.array_split(np.arange(len(self)), len(self) // _DIGESTED_AT_ONCE + 1):
            own = self.select(rows)
            model = [crc32(name.encode()) for name in own.approximant]
            table = np.column_stack([*map(own.binaries.column, PARAMETERS), own.f_lower, own.f_final, model])
            parts.append(digests(table + 0.0))  # which makes -0 into 0
        return np.concatenate(parts)

    def waves(self, model: SignalModel, grid: Grid) -> Array:
        """Return the (N, 2, nodes) amplitudes and phases, each by its template's own approximant."""
        waves = np.empty((len(self), 2, len(grid.frequency)))
        for name, rows in self.by_approximant():
            waves[rows] = replace(model, approximant=name).waves(self.binaries[rows], grid)
        return waves

    def ends(self) -> Array:
        """Return where each waveform ends, in Hz: at `f_final`, unless its model ends before."""
        ends = np.array(self.f_final, float)
        for name, rows in self.by_approximant():
            ends[rows] = np.minimum(ends[rows], end_frequency(name, self.binaries[rows]))
        return ends

    def can_be_made(self) -> Array:
        """Tell which templates have a waveform in their band. PyCBC fails on any other."""
        made = np.array(self.f_lower < self.f_final)
        for name, rows in self.by_approximant():
            made[rows] &= self.f_lower[rows] < highest_start(name, self.binaries[rows])
        return made

    def are_smooth(self) -> bool:
        """Tell whether every template has a smooth amplitude and phase."""
        return all(
            is_smooth(name, self.binaries)[self.approximant == name].all() for name in set(self.approximant.tolist())
        )
