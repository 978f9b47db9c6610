"""The best template of each signal, where all waveforms have a smooth amplitude and phase.

A coarse search shortlists a few templates for each signal. The figure returned is then the match of two
real waveforms on a fine grid. A template that the search overlooks can only lower it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries, chirp_time
from ..space.parameters import IN_PLANE, INCLINATION, LONG_ASC_NODES, ORIENTATION, POLARIZATION
from ..waves.sensitivity import Grid
from ..waves.templates import Templates
from ..waves.waveform import FINE, SignalModel
from .match import POOR_MATCH, compact, wave_matches
from .recovery import RIVALS, Recovery, within_reach
from .search import Index, SearchLimits
from .surrogate import Fitter

# Among the heaviest systems, the distance to a template can be many times its mismatch. So the nearest templates are
# tried however far they are, and for a signal that they miss, ten times as many.
_THOROUGH = SearchLimits.however_far(most_tries=200, kept=RIVALS)
_WIDE = replace(_THOROUGH, most_tries=2000)
_LOUD_END = 2e-4  # of a signal's squared SNR in the last interval of its waveform; a match may be off by about as much
_FEWEST_NODES = 32  # at which a waveform must be heard, for its end to be resolved
_SHORTLIST_TOLERANCE = 2e-4
_CONTENDER, _MOST_CONTENDERS = 0.004, 6  # a shortlisted template this close to the best may yet win on the fine grid
_HOPELESS = 0.6  # under this no shortlist is to be trusted, so one real match will do; `fitting` seeks further
_NEIGHBORS = 64  # templates on either side in chirp mass that are tried however far they are
_TEMPLATE_BLOCK = 100_000
_END_WIDTH = 0.25  # in ln f_final; templates that end further apart are searched on grids of their own
_BLOCK_STARTS = 0.2  # the span of a block in ln f_lower; one projection cannot serve bands that differ by more
_BLOCK_CYCLES = 4000.0  # the span of a block of templates, at most, so that float32 holds its phases


def smooth_search(
    model: SignalModel,
    templates: Templates,
    signals: Binaries,
    required: Array,
    advance: Callable[[float], None] = lambda signals_done: None,
    least: float = -np.inf,
) -> Recovery:
    """Recover as many signals as fit in memory. `advance` is told of each share of the work, counted in signals.

    A signal that misses its `required` match is sought more widely. One that is too abrupt or too rough for the grid
    is not sought at all, and its fitting factor is left negative. One that no template roughly matches to the `least`
    gets zero, which spares the slow poor matches.
    """
    grid, recovery = model.grid(fine=True), Recovery.blank(len(signals))
    seen, signals, templates = (
        _seen(signals),
        face_on(signals),
        replace(templates, binaries=face_on(templates.binaries)),
    )
    waves, groups = (
        model.waves(signals, grid, checked=True),
        sorted(_alike(templates, model.f_high), key=len, reverse=True),
    )
    unresolved = _ends_abruptly(waves, grid)
    required = np.where(unresolved, 0, required)
    for rows in groups:
        bank = _Bank.of(model, templates, rows, len(signals))
        ends_early = bank.model.f_high < model.f_high
        own = replace(model, f_high=bank.model.f_high).waves(signals, bank.grid) if ends_early else waves
        listed, mismatches = bank.shortlist(signals.chirp_mass, own, required, lambda n: advance(n / len(groups)))
        first = np.s_[:, :_MOST_CONTENDERS]
        found, best = bank.best_of(own, listed[first], mismatches[first], recovery.fitting_factor, least)
        heard = np.ones(len(signals))  # the share of the SNR from the template's start that lies under its end
        if ends_early:
            above = _power(waves, grid, np.array([bank.model.f_high])) / _power(waves, grid, templates.f_lower[best])
            found *= (heard := np.sqrt(np.maximum(1 - above, 0)))
        recovery = recovery.with_rivals(np.where(listed < 0, -1, bank.rows[listed]), (1 - mismatches) * heard[:, None])
        better = found > recovery.fitting_factor
        recovery.fitting_factor[better], recovery.template[better] = found[better], best[better]
    recovery.fitting_factor[unresolved] = -1
    whole = _power(waves, grid, grid.frequency[:1])
    in_band = np.sqrt(np.minimum(_power(waves, grid, templates.f_lower[recovery.template]) / whole, 1))
    return replace(recovery, snr_in_band=in_band, loudness=model.loudness(whole) * seen, is_smooth=~unresolved)


def _ends_abruptly(waves: Array, grid: Grid) -> Array:
    """Tell which waves stop within the band, either while they are loud or after a few nodes."""
    power = waves[:, 0] ** 2 * grid.positive_weights(grid.frequency[:1])
    heard = np.count_nonzero(waves[:, 0], axis=1)
    is_loud = power[np.arange(len(waves)), heard - 1] > _LOUD_END * power.sum(axis=1)
    return (heard < len(grid.frequency)) & (is_loud | (heard < _FEWEST_NODES))


def face_on(binaries: Binaries) -> Binaries:
    """Leave out the orientation. With one harmonic, it sets only an overall amplitude and phase."""
    return binaries.only(set(binaries.trimmed().columns) - {each.name for each in (*ORIENTATION, *IN_PLANE)})


def _seen(binaries: Binaries) -> Array:
    """Return each binary's amplitude as a share of what it is face on."""
    cosine = np.cos(binaries.column(INCLINATION.name))
    angle = 2 * (binaries.column(LONG_ASC_NODES.name) - binaries.column(POLARIZATION.name))
    return np.hypot((1 + cosine**2) / 2 * np.cos(angle), cosine * np.sin(angle))


def _power(waves: Array, grid: Grid, f_start: Array) -> Array:
    """Return each wave's squared SNR from a frequency up, on its own scale."""
    return (waves[:, 0] ** 2 * grid.weights(f_start)).sum(axis=1) + 1e-300


def _alike(templates: Templates, f_high: float) -> Iterator[Array]:
    """Yield the rows of each group of templates that have one approximant and end near one another."""
    ending = np.log(f_high / templates.f_final) // _END_WIDTH
    for name in sorted(set(templates.approximant.tolist())):
        named = templates.approximant == name
        yield from (np.flatnonzero(named & (ending == each)) for each in np.unique(ending[named]))


@dataclass(frozen=True)
class _Bank:
    """Templates that are alike, in order of chirp mass."""

    model: SignalModel  # with their approximant, and their highest end
    grid: Grid
    rows: Array  # in the whole bank
    binaries: Binaries
    chirp: Array
    f_start: Array
    f_end: Array
    known_waves: Array | None  # of every template, on the fine grid

    @classmethod
    def of(cls, model: SignalModel, templates: Templates, rows: Array, signals: int) -> "_Bank":
        chirp = templates.binaries.chirp_mass[rows]
        order = np.argsort(chirp, kind="stable")
        own = templates.select(rows[order])
        model = replace(own.model_named(own.approximant[0], model), f_high=float(own.f_final.max()))
        grid = model.grid(fine=True)
        # With so many signals nearly every template will be some signal's best, so one call each serves both searches.
        known = model.waves(own.binaries, grid, checked=True) if 2 * len(templates) <= signals else None
        return cls(model, grid, rows[order], own.binaries, chirp[order], own.f_lower, own.f_final, known)

    def shortlist(
        self, chirp: Array, waves: Array, required: Array, advance: Callable[[float], None]
    ) -> tuple[Array, Array]:
        """Return the best few templates of each signal on the coarse grid, and their mismatches."""
        first, last = within_reach(self.model, self.chirp, chirp, _NEIGHBORS)
        size = len(self.chirp) + 1
        needed = np.flatnonzero(np.cumsum(np.bincount(first, minlength=size) - np.bincount(last, minlength=size)))

        grid = self.model.grid()
        templates = np.full((len(chirp), _THOROUGH.kept), -1)
        mismatches = np.full(templates.shape, 2.0)
        for block in self._blocks(needed):
            rows = np.flatnonzero((first <= block[-1]) & (last > block[0]))
            reference = self.model.waves(self.binaries[block[[len(block) // 2]]], grid)[0, 1]
            index = Index.over(self._coarse_waves(block, grid, reference), grid, self.f_start[block], self.f_end[block])
            coarse = compact(waves[rows, :, ::FINE], reference)
            found, found_mismatches = index.nearest(coarse, _THOROUGH)
            best_yet = 1 - np.minimum(found_mismatches[:, 0], mismatches[rows, 0])
            missed = best_yet < required[rows] + _CONTENDER
            found[missed], found_mismatches[missed] = index.nearest(coarse[missed], _WIDE)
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
        return self.model.waves(self.binaries[used], self.grid, checked=True)[place]

    def _blocks(self, rows: Array) -> Iterator[Array]:
        frequency = self.model.sensitivity.median_frequency(self.f_start[rows])
        cycles = np.maximum.accumulate(-chirp_time(self.chirp[rows], frequency) * frequency)
        falls = -np.log(np.maximum.accumulate(self.f_start[rows][::-1])[::-1])
        start = 0
        while start < len(rows):
            ends = (
                np.searchsorted(each, each[start] + span)
                for each, span in ((cycles, _BLOCK_CYCLES), (falls, _BLOCK_STARTS))
            )
            end = min(start + _TEMPLATE_BLOCK, *map(int, ends))
            yield rows[start:end]
            start = end

    def best_of(
        self, waves: Array, shortlist: Array, mismatches: Array, to_beat: Array, least: float
    ) -> tuple[Array, Array]:
        """Return each signal's best real match among its shortlist, and that template's row in the whole bank.

        A template that cannot beat a good match already found is passed over.
        """
        best = 1 - mismatches[:, :1]
        contends = (1 - mismatches >= best - _CONTENDER) | (best < POOR_MATCH)
        contends[best[:, 0] < _HOPELESS, 1:] = False
        contends &= ((to_beat < POOR_MATCH) | (to_beat - _CONTENDER < 1 - mismatches.T)).T
        signal, rank = np.nonzero(contends & (shortlist >= 0) & (1 - mismatches >= least))
        by_template = np.argsort(shortlist[signal, rank], kind="stable")
        real = np.full(shortlist.shape, -1.0)
        for pairs in np.array_split(by_template, len(by_template) // 8192 + 1):
            chosen = shortlist[signal[pairs], rank[pairs]]
            real[signal[pairs], rank[pairs]] = wave_matches(
                self.grid, waves[signal[pairs]], self._fine_waves(chosen), self.f_start[chosen], self.f_end[chosen]
            )
        return real.max(axis=1, initial=0), self.rows[shortlist[np.arange(len(real)), real.argmax(axis=1)]]
