"""Fitting factors: each signal's best match over a whole bank.

A coarse search shortlists a few templates for each signal. The figure returned is then the match of two
LALSimulation waveforms on a fine grid. A template that the search overlooks can only lower it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .coordinates import Array, chirp_mass, chirp_time
from .match import POOR_MATCH, compact, wave_matches
from .noise import Grid
from .search import Effort, Index
from .surrogate import Fitter
from .waveform import FINE, SignalModel

# Among the heaviest systems, the distance to a template can be many times its mismatch; hence the long reach.
_THOROUGH = Effort(kept=6, most_tries=200, slack=3.0, reach=0.3, horizon=1e12)
_SHORTLIST_TOLERANCE = 2e-4
_CONTENDER = 0.004  # a shortlisted template this close to the best may yet win on the fine grid
# Matches reach along chirp mass to about one cycle of Newtonian chirp time at the band's median frequency.
_REACH_CYCLES = 6.0
_NEIGHBORS = 8  # templates on either side in chirp mass that are tried however far they are
_SIGNAL_BLOCK = 25_000
_TEMPLATE_BLOCK = 100_000
_BLOCK_CYCLES = 4000.0  # the span of a block of templates, at most, so that float32 holds its phases


@dataclass(frozen=True)
class Recovery:
    """How a bank recovers each signal."""

    fitting_factor: Array
    template: Array  # the row of the best template
    snr_in_band: Array  # the share of the SNR from f_low that lies in that template's band


def chirp_mass_reach(model: SignalModel, chirp: Array) -> tuple[Array, Array]:
    """Return the range of chirp mass outside which no template matches a system of the given one."""
    frequency = model.sensitivity.median_frequency(model.start_frequency(chirp))
    share = _REACH_CYCLES / (chirp_time(chirp, frequency) * frequency) + 0.01
    return chirp * (1 + share) ** -0.6, chirp * np.maximum(1 - share, 1e-9) ** -0.6


def fitting_factors(
    model: SignalModel,
    templates: Array,
    signals: Array,
    f_start: Array | None = None,
    advance: Callable[[float], None] = lambda signals_done: None,
) -> Recovery:
    """Recover (M, 4) signals with (N, 4) templates, which begin at `f_start` or where the model says.

    `advance` is told of each share of the work, counted in signals.
    """
    chirp = chirp_mass(templates)
    order = np.argsort(chirp, kind="stable")
    f_start = model.start_frequency(chirp) if f_start is None else f_start
    grid = model.grid(fine=True)
    # With so many signals nearly every template will be some signal's best, so one call each serves both searches.
    few = 2 * len(templates) <= min(len(signals), _SIGNAL_BLOCK)
    known = model.waves(templates[order], grid) if few else None
    bank = _Bank(model, grid, templates[order], chirp[order], f_start[order], known)
    recovery = Recovery(np.empty(len(signals)), np.empty(len(signals), int), np.empty(len(signals)))
    by_chirp = np.argsort(chirp_mass(signals), kind="stable")
    for start in range(0, len(signals), _SIGNAL_BLOCK):
        rows = by_chirp[start : start + _SIGNAL_BLOCK]
        waves = model.waves(signals[rows], bank.grid)
        shortlist, mismatches = bank.shortlist(chirp_mass(signals[rows]), waves, advance)
        recovery.fitting_factor[rows], best = bank.best_of(waves, shortlist, mismatches)
        recovery.template[rows] = order[best]
        power = waves[:, 0] ** 2
        in_band = (power * bank.grid.positive_weights(bank.f_start[best])).sum(axis=1)
        whole = power @ bank.grid.positive_weights(np.array([model.f_low]))[0]
        recovery.snr_in_band[rows] = np.sqrt(np.minimum(in_band / whole, 1))
    return recovery


@dataclass(frozen=True)
class _Bank:
    """Templates in order of chirp mass."""

    model: SignalModel
    grid: Grid
    binaries: Array
    chirp: Array
    f_start: Array
    known_waves: Array | None  # of every template, on the fine grid

    def shortlist(self, chirp: Array, waves: Array, advance: Callable[[float], None]) -> tuple[Array, Array]:
        """Return the best few templates of each signal on the coarse grid, and their mismatches."""
        lightest, heaviest = chirp_mass_reach(self.model, chirp)
        own = np.searchsorted(self.chirp, chirp)
        first = np.clip(np.minimum(np.searchsorted(self.chirp, lightest), own - _NEIGHBORS), 0, None)
        last = np.clip(np.maximum(np.searchsorted(self.chirp, heaviest), own + _NEIGHBORS), 0, len(self.chirp))
        size = len(self.chirp) + 1
        needed = np.flatnonzero(np.cumsum(np.bincount(first, minlength=size) - np.bincount(last, minlength=size)))

        grid = self.model.grid()
        templates = np.full((len(chirp), _THOROUGH.kept), -1)
        mismatches = np.full(templates.shape, 2.0)
        for block in self._blocks(needed):
            rows = np.flatnonzero((first <= block[-1]) & (last > block[0]))
            reference = self.model.waves(self.binaries[block[[len(block) // 2]]], grid)[0, 1]
            index = Index.over(self._coarse_waves(block, grid, reference), grid, self.f_start[block])
            found, found_mismatches = index.nearest(compact(waves[rows, :, ::FINE], reference), _THOROUGH)
            both = np.hstack([mismatches[rows], np.where(found < 0, 2.0, found_mismatches)])
            best = np.argsort(both, axis=1, kind="stable")[:, : _THOROUGH.kept]
            mismatches[rows] = np.take_along_axis(both, best, axis=1)
            templates[rows] = np.take_along_axis(np.hstack([templates[rows], block[found]]), best, axis=1)
            advance(len(chirp) * len(block) / len(needed))
        templates[:, 0] = np.where(templates[:, 0] < 0, first, templates[:, 0])
        return templates, mismatches

    def _coarse_waves(self, rows: Array, grid: Grid, reference: Array) -> Array:
        if self.known_waves is not None:
            return compact(self.known_waves[rows, :, ::FINE], reference)
        return Fitter(self.model, grid, reference, _SHORTLIST_TOLERANCE).approximate(self.binaries[rows])

    def _fine_waves(self, rows: Array) -> Array:
        if self.known_waves is not None:
            return self.known_waves[rows]
        used, place = np.unique(rows, return_inverse=True)
        return self.model.waves(self.binaries[used], self.grid)[place]

    def _blocks(self, rows: Array) -> Iterator[Array]:
        frequency = self.model.sensitivity.median_frequency(self.f_start[rows])
        cycles = np.maximum.accumulate(-chirp_time(self.chirp[rows], frequency) * frequency)
        start = 0
        while start < len(rows):
            end = min(start + _TEMPLATE_BLOCK, int(np.searchsorted(cycles, cycles[start] + _BLOCK_CYCLES)))
            yield rows[start:end]
            start = end

    def best_of(self, waves: Array, shortlist: Array, mismatches: Array) -> tuple[Array, Array]:
        """Return each signal's best real match among its shortlist, and that template."""
        contends = (mismatches <= mismatches[:, :1] + _CONTENDER) | (mismatches[:, :1] > 1 - POOR_MATCH)
        signal, rank = np.nonzero(contends & (shortlist >= 0))
        by_template = np.argsort(shortlist[signal, rank], kind="stable")
        real = np.full(shortlist.shape, -1.0)
        for pairs in np.array_split(by_template, len(by_template) // 8192 + 1):
            chosen = shortlist[signal[pairs], rank[pairs]]
            real[signal[pairs], rank[pairs]] = wave_matches(
                self.grid, waves[signal[pairs]], self._fine_waves(chosen), self.f_start[chosen]
            )
        return real.max(axis=1), shortlist[np.arange(len(real)), real.argmax(axis=1)]
