"""Any waveform, at evenly spaced frequencies.

Precession, several harmonics or a second image leave no smooth phase to follow, so such a waveform is kept as
complex samples. They may be far coarser than 1 / duration: that wraps time around, but two waveforms that match differ
by little of it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from .templates import Templates
from .waveform import SCALE, SignalModel

_EFFECTIVE_TEETH = 100  # of the coarsest comb, counted by their shares of an inspiral's power
_TEETH_IN_A_BAND = 4  # of any template, at least


@dataclass(frozen=True, eq=False)
class Comb:
    """The multiples of a spacing, in Hz, that lie in a model's band. Each is a *tooth*."""

    model: SignalModel
    spacing: float

    @classmethod
    def coarsest(cls, model: SignalModel, narrowest_band: float = np.inf) -> Self:
        """Return a comb that is just fine enough to tell a good match from a poor one. Its spacing is a power of 2."""
        fine = cls(model, (model.f_high - model.f_low) / 4096)
        width = fine.spacing / (fine.weights @ fine.weights)
        for_echoes = model.measured.spacing_for_echoes(model.approximant) if model.measured else np.inf
        widest = min(width / _EFFECTIVE_TEETH, narrowest_band / _TEETH_IN_A_BAND, for_echoes)
        return cls(model, 2.0 ** np.floor(np.log2(widest)))

    @cached_property
    def _multiples(self) -> slice:
        return self.model.teeth(self.spacing)

    @cached_property
    def frequency(self) -> Array:
        return np.arange(self._multiples.start, self._multiples.stop) * self.spacing

    def __len__(self) -> int:
        return len(self.frequency)

    @cached_property
    def _edges(self) -> Array:
        """Each tooth stands for the frequencies between two of these."""
        return self.model.edges_at(self.spacing)

    @cached_property
    def weights(self) -> Array:
        """The share of an inspiral's squared SNR that each tooth stands for."""
        return self.model.weights_at(self.spacing)

    @cached_property
    def bandwidth(self) -> float:
        """The standard deviation of an inspiral's power in frequency, in Hz."""
        return float(np.sqrt(self.weights @ (self.frequency - self.weights @ self.frequency) ** 2))

    def first_tooth(self, f_lower: Array) -> tuple[Array, Array]:
        """Return the first tooth of each band, and the factor on its weight that takes it to the band's very start."""
        tooth = np.searchsorted(self.frequency, f_lower)
        return tooth, (self._edges[tooth + 1] - f_lower) / np.diff(self._edges)[tooth]

    def _last_tooth(self, f_final: Array) -> tuple[Array, Array]:
        tooth = np.searchsorted(self.frequency, f_final) - 1
        return tooth, (f_final - self._edges[tooth]) / np.diff(self._edges)[tooth]

    def signals(self, binaries: Binaries) -> tuple[Array, Array]:
        """Return the model's waveforms over its whole band, as (N, teeth) whitened unit vectors, and their norms."""
        return self._whitened(Templates.of(self.model, binaries, np.full(len(binaries), float(self.model.f_low))))

    def templates(self, templates: Templates) -> Array:
        """Return (N, teeth) whitened filters of unit norm, which are zero outside each template's band."""
        return self._whitened(templates)[0]

    def _whitened(self, templates: Templates) -> tuple[Array, Array]:
        samples = np.zeros((len(templates), len(self)), np.complex64)
        norms = np.empty(len(templates))
        whitening = np.sqrt(self.weights) * self.frequency ** (7 / 6) * SCALE
        for model, rows in templates.by_model(self.model):
            own = templates.select(rows)
            strain = model.evenly_spaced(own.binaries, self.spacing, own.f_lower, own.f_final, self._multiples)[:, 0]
            share = ((self.frequency >= own.f_lower[:, None]) & (self.frequency < own.f_final[:, None])).astype(float)
            for tooth, factor in (self.first_tooth(own.f_lower), self._last_tooth(own.f_final)):
                share[np.arange(len(own)), tooth] = factor
            strain *= whitening
            norms[rows] = np.sqrt(np.sum(share * (strain.real**2 + strain.imag**2), axis=1))
            samples[rows] = strain * (share / (norms[rows, None] + 1e-300))
        return samples, norms
