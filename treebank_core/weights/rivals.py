"""The templates that compete for a source, as vectors that noise can be projected on."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..matching.likeness import likeness
from ..matching.overlaps import Overlaps
from ..matching.recovery import within_reach
from ..matching.search import Index, SearchLimits
from ..matching.surrogate import Fitter
from ..space.binaries import Binaries
from ..waves.comb import Comb
from ..waves.templates import Templates
from ..waves.waveform import SignalModel
from .rivals_loops import align_rivals

RIVALS = 128  # of a template, itself among them
_FOR_SOURCES = SearchLimits(kept=1, most_tries=16, beyond_best=2.0, least_distance=0.04, most_distance=1e12)
_FOR_RIVALS = SearchLimits(kept=RIVALS, most_tries=2 * RIVALS, beyond_best=1.0, least_distance=6.0, most_distance=6.0)
_TOLERANCE = 2e-4  # the stand-ins' mismatch; noise moves a signal of SNR 80 as far
_HOME_TRIES = 12
_BATCH = 256  # waveforms of like chirp mass, whose likeness to the templates is found at once


class Rivals(Protocol):
    """Some sources, and the templates within their reach."""

    frequency: Array
    home: Array  # for each source, a template that matches it about as well as any

    def around(self, template: int, sources: Array) -> tuple[Array, Array, Array]:
        """Return a template's rivals, their vectors, and those of some sources whose home it is.

        A vector is a whitened waveform of unit norm, in complex64, at the time that best matches the template.
        """
        ...


def rivals_among(model: SignalModel, templates: Templates, sources: Binaries) -> Rivals:
    """Prepare templates, which are in order of chirp mass, and sources, which the model makes."""
    smooth = templates.are_smooth(model) and model.is_smooth(sources).all()
    return (SmoothRivals if smooth else AnyRivals)(model, templates, sources)


class SmoothRivals:
    """Rivals among waveforms with a smooth amplitude and phase, from polynomial stand-ins."""

    def __init__(self, model: SignalModel, templates: Templates, sources: Binaries) -> None:
        grid = model.grid()
        self.frequency = grid.frequency
        reference = model.waves(sources[[len(sources) // 2]], grid)[0, 1]

        def waves_of(approximant: str) -> Callable[[Binaries], Array]:
            return Fitter(replace(model, approximant=approximant), grid, reference, _TOLERANCE).approximate

        own = templates.approximant == model.approximant
        both = waves_of(model.approximant)(Binaries.join(sources, templates.binaries[own]))
        self._sources = both[: len(sources)]
        self._templates = np.empty((len(templates), *both.shape[1:]), np.float32)
        self._templates[own] = both[len(sources) :]
        for name in set(templates.approximant[~own].tolist()):
            named = templates.approximant == name
            self._templates[named] = waves_of(name)(templates.binaries[named])

        self._index = Index.over(self._templates, grid, templates.f_lower, templates.f_final)
        self.home = np.maximum(self._index.nearest(self._sources, _FOR_SOURCES)[0][:, 0], 0)
        weights = grid.positive_weights(grid.frequency[:1]) + 1e-30
        in_band = np.maximum(grid.positive_weights(templates.f_lower) - grid.positive_weights(templates.f_final), 0)
        self._whitening = np.sqrt(weights).astype(np.float32)
        # A band may end within a node's share of the frequencies. This keeps a source's overlap right there.
        norms = np.sqrt((in_band * self._templates[:, 0] ** 2).sum(axis=1, keepdims=True)) + 1e-30
        self._amplitudes = (self._templates[:, 0] * in_band / np.sqrt(weights) / norms).astype(np.float32)

    def around(self, template: int, sources: Array) -> tuple[Array, Array, Array]:
        """See `Rivals`."""
        near = self._index.nearest(self._templates[template : template + 1], _FOR_RIVALS)[0][0]
        near = np.append(template, near[(near >= 0) & (near != template)])
        amplitudes = self._sources[sources, 0] * self._whitening
        amplitudes /= np.sqrt(np.einsum("ij,ij->i", amplitudes, amplitudes))[:, None]
        home = self._index.filters[template]
        return (
            near,
            _aligned(self._templates, near, self._amplitudes[near], home),
            _aligned(self._sources, sources, amplitudes, home),
        )


def _aligned(waves: Array, rows: Array, amplitudes: Array, home: Array) -> Array:
    vectors = np.empty(amplitudes.shape, np.complex64)
    align_rivals(waves, rows, amplitudes, home, vectors)
    return vectors


class AnyRivals:
    """Rivals among any waveforms, precessing or with higher modes, from the models' samples on a comb."""

    def __init__(self, model: SignalModel, templates: Templates, sources: Binaries) -> None:
        self._model, self._chirp = model, templates.binaries.chirp_mass
        comb = Comb.coarsest(model, float((templates.f_final - templates.f_lower).min()))
        self.frequency, self._first_tooth = comb.frequency, comb.first_tooth(templates.f_lower)[0]
        self._templates = comb.templates(templates)
        self._sources, self.home = np.empty((len(sources), len(comb)), np.complex64), np.empty(len(sources), int)
        order = np.argsort(sources.chirp_mass, kind="stable")
        for rows in np.array_split(order, len(order) // _BATCH + 1):
            self._sources[rows] = samples = comb.signals(sources[rows])[0]
            tried = self._most_alike(samples, sources[rows].chirp_mass, _HOME_TRIES)
            each = np.arange(len(rows))
            pairs = np.repeat(each, tried.shape[1]), tried.ravel()
            match, _ = Overlaps(comb, samples).matches(self._templates, templates.f_lower, *pairs)
            self.home[rows] = tried[each, match.reshape(tried.shape).argmax(axis=1)]
        batches = np.array_split(np.arange(len(templates)), len(templates) // _BATCH + 1)
        self._near = np.vstack([self._most_alike(self._templates[rows], self._chirp[rows], RIVALS) for rows in batches])

    def _most_alike(self, samples: Array, chirp: Array, count: int) -> Array:
        first, last = within_reach(self._model, self._chirp, chirp, RIVALS)
        rows = slice(first.min(), last.max())
        alike = likeness(samples, self._templates[rows], self._first_tooth[rows])
        count = min(count, len(self._chirp))
        return rows.start + np.argpartition(-alike, count - 1, axis=1)[:, :count]

    def around(self, template: int, sources: Array) -> tuple[Array, Array, Array]:
        """See `Rivals`."""
        from scipy.fft import fft

        near = np.union1d(self._near[template], template)
        vectors = np.concatenate([self._templates[near], self._sources[sources]])
        times = 2 << len(self.frequency).bit_length()
        series = np.abs(fft(vectors * self._templates[template].conj(), times))
        top = series.argmax(axis=1)
        before, peak, after = np.take_along_axis(series, (top[:, None] + [-1, 0, 1]) % times, axis=1).T
        shift = top + (after - before) / (2 * (2 * peak - before - after) + 1e-30)
        angle = np.outer(-2 * np.pi / times * shift, range(len(self.frequency))).astype(np.float32)
        vectors *= np.cos(angle) + 1j * np.sin(angle)
        return near, vectors[: len(near)], vectors[len(near) :]
