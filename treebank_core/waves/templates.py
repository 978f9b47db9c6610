"""A template as a search makes it: a binary, a waveform model and a band."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self
from zlib import crc32

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..space.digests import digests
from ..space.parameters import PARAMETERS
from .models import end_frequency, highest_start
from .own_parameters import OwnParameters
from .sensitivity import Grid
from .waveform import SignalModel

_DIGESTED_AT_ONCE = 100_000  # templates; this bounds the memory
_ARRAYS = ("f_lower", "f_final", "approximant")


@dataclass(frozen=True)
class Templates:
    """Templates, with a row of each array for each."""

    binaries: Binaries
    f_lower: Array  # Hz
    f_final: Array  # Hz
    approximant: Array  # names, as objects
    own: OwnParameters | None = None  # of their models, if those are not the signals'

    @classmethod
    def of(cls, model: SignalModel, binaries: Binaries, f_lower: Array | None = None) -> Self:
        """Return the templates that a model makes of some binaries, from `f_lower` or from where it says."""
        f_lower = model.start_frequency(binaries) if f_lower is None else f_lower
        same = (np.array(model.f_high, float), np.array(model.approximant, object))
        f_final, approximant = (np.broadcast_to(each, len(binaries)) for each in same)
        return cls(binaries, f_lower, f_final, approximant)

    @classmethod
    def join(cls, *parts: "Templates") -> Self:
        """Put lists of templates end to end."""
        others = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS}
        return cls(Binaries.join(*(part.binaries for part in parts)), **others, own=parts[0].own)

    def by_approximant(self) -> Iterator[tuple[str, Array]]:
        """Yield each model's name with its rows."""
        for name in sorted(set(self.approximant.tolist())):
            yield name, np.flatnonzero(self.approximant == name)

    def by_model(self, model: SignalModel) -> Iterator[tuple[SignalModel, Array]]:
        """Yield each model with its rows. It has the noise curve and the band of the given one."""
        return ((self.model_named(name, model), rows) for name, rows in self.by_approximant())

    def model_named(self, approximant: str, model: SignalModel) -> SignalModel:
        """Return one of those models."""
        if self.own is not None and self.own != model.own:
            return replace(model, approximant=approximant, own=self.own, measured=None)
        return model if approximant == model.approximant else replace(model, approximant=approximant)

    def __len__(self) -> int:
        return len(self.binaries)

    def select(self, rows: Array) -> Self:
        """Return some of the templates."""
        return replace(self, **{name: getattr(self, name)[rows] for name in ("binaries", *_ARRAYS)})

    @cached_property
    def digests(self) -> Array:
        """A whole number for each template, which is the same in any list that holds it."""
        parts = []
        for rows in np.array_split(np.arange(len(self)), len(self) // _DIGESTED_AT_ONCE + 1):
            own = self.select(rows)
            model = [crc32(name.encode()) for name in own.approximant]
            table = np.column_stack([*map(own.binaries.column, PARAMETERS), own.f_lower, own.f_final, model])
            found = digests(table + 0.0).copy()  # which makes -0 into 0
            for name in (name for name in own.binaries.columns if name not in PARAMETERS):
                values = own.binaries.columns[name]  # a list without this column would give it zero
                found ^= digests(np.column_stack([values, np.full(len(own), crc32(name.encode()))])) * (values != 0)
            parts.append(found)
        return np.concatenate(parts)

    def waves(self, model: SignalModel, grid: Grid, *, checked: bool = False) -> Array:
        """Return the (N, 2, nodes) amplitudes and phases, each by its template's own approximant."""
        waves = np.empty((len(self), 2, len(grid.frequency)))
        for own, rows in self.by_model(model):
            waves[rows] = own.waves(self.binaries[rows], grid, checked=checked)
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

    def are_smooth(self, model: SignalModel) -> bool:
        """Tell whether every template has a smooth amplitude and phase, which are those of its waveform from f_low."""
        for own, rows in self.by_model(model):
            if not own.is_smooth(self.binaries)[rows].all():
                return False
            starts_late = not own.takes_any_frequencies and (self.f_lower[rows] > model.f_low).any()
            if starts_late and own.trait("depends_on_start", True):
                return False
        return True

    def take_any_frequencies(self, model: SignalModel) -> bool:
        """Tell whether every template's model does."""
        return all(own.takes_any_frequencies for own, _ in self.by_model(model))
