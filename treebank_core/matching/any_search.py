"""The best template of any signal in any bank: precessing, with higher modes, or poorly matched.

On a coarse comb, templates are matched in order of likeness, until none is left that is alike enough to win. Those
that may still be the best, given their errors, are matched again on finer combs, until the errors are small.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..waves.comb import Comb
from ..waves.duration import durations
from ..waves.templates import Templates
from ..waves.waveform import SignalModel
from .likeness import POWER, likeness, widths
from .overlaps import ERRORS_ABOVE, ERRORS_BELOW, Overlaps
from .recovery import REACH_CYCLES, RIVALS, Recovery, within_reach

TOLERANCE = 0.001  # of a match's error, which is about the most that it is off by
_FIRST_TRIES, _MORE_TRIES = 12, 48  # the most alike templates are matched first, to raise the bar for the rest
_NEIGHBORS = 1024  # templates on either side in chirp mass that are tried however far they are
LESSER_MODE = 0.6  # a match under this may be beaten by one of a higher mode alone, at any chirp mass
# A signal far from every template has a match that the coarse combs' errors hide, so all templates contend. A comb
# takes only so many: those that match best so far, and those that sweep through the band at the nearest rate.
_CONTENDING_SAMPLES, _FEWEST_CONTENDERS = 2**22, 16
_MOST_TEETH = 2**21
_SAMPLES = 2**22  # that are made at once
_KEPT_SAMPLES = 2**25  # of templates, for the next signals
_BATCHES, _BATCH = 16, (8, 256)  # signals are shared out in so many batches, within these sizes


@dataclass(frozen=True)
class _Pairs:
    """Signals of a batch with templates, as rows, and how they last matched."""

    signal: Array
    template: Array
    match: Array
    error: Array

    @classmethod
    def join(cls, *parts: "_Pairs") -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def most(self, values: Array) -> Array:
        """Return for each pair the greatest of the values of its signal's pairs."""
        most = np.full(self.signal.max(initial=0) + 1, -np.inf)
        np.maximum.at(most, self.signal, values)
        return most[self.signal]

    def rank(self, values: Array) -> Array:
        """Return each pair's place among its signal's, from the least value up."""
        order, rank = np.lexsort((values, self.signal)), np.empty(len(values), int)
        rank[order] = np.arange(len(order)) - np.searchsorted(self.signal[order], self.signal[order])
        return rank

    def best(self, count: int) -> Self:
        """Return so many of each signal's pairs."""
        return self[self.rank(-self.match) < count]

    def contenders(self) -> Self:
        return self[self.match + ERRORS_ABOVE * self.error >= self.most(self.match - ERRORS_BELOW * self.error)]


class AnySearch:
    """A bank and signals. Call it with each of its `batches`, in any order and in any process."""

    def __init__(self, model: SignalModel, templates: Templates, signals: Binaries, *, far_too: bool = True) -> None:
        self._model, self._signals, self._far_too = model, signals, far_too
        self._rows = np.argsort(templates.binaries.chirp_mass, kind="stable")
        self._templates = templates.select(self._rows)
        self._chirp = self._templates.binaries.chirp_mass
        self._smooth = templates.are_smooth(model)
        self._combs = [Comb.coarsest(model, float((templates.f_final - templates.f_lower).min()))]
        while 2 * len(self._combs[-1]) <= _MOST_TEETH:
            self._combs.append(Comb(model, self._combs[-1].spacing / 2))
        self._kept: dict[tuple[float, int], Array] = {}
        self._kept_samples = 0

    def batches(self, rows: Array) -> list[Array]:
        """Divide some rows of the signals into batches of like chirp mass."""
        size = min(int(np.clip(len(rows) // _BATCHES, *_BATCH)), _SAMPLES // len(self._combs[0]) + 1)
        rows = rows[np.argsort(self._signals[rows].chirp_mass, kind="stable")]
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def __call__(self, rows: Array) -> Recovery:
        signals, recovery = self._signals[rows], Recovery.blank(len(rows))
        levels = np.zeros(len(rows), int)
        waiting: dict[int, _Pairs] = {}
        for level, comb in enumerate(self._combs):
            for some in _chunks(np.flatnonzero(levels == level), comb):
                samples, norms = comb.signals(signals[some])
                overlaps = Overlaps(comb, samples)
                if level:
                    pairs = self._again(overlaps, signals[some], [waiting.pop(signal) for signal in some])
                else:
                    pairs, rivals = self._scan(overlaps, signals[some])
                    places = some[rivals.signal], rivals.rank(-rivals.match)
                    recovery.rivals[places] = self._rows[rivals.template]
                    recovery.rival_matches[places] = rivals.match + ERRORS_ABOVE * rivals.error
                best = pairs.best(1)
                best = best[np.argsort(best.signal)]
                in_band = np.minimum(overlaps.snr_from(best.signal, self._templates.f_lower[best.template]), 1)
                found = replace(recovery[some], fitting_factor=best.match, template=self._rows[best.template])
                recovery.put(some, replace(found, snr_in_band=in_band, loudness=self._model.loudness(norms**2)))
                excess = np.zeros(len(some))
                np.maximum.at(excess, pairs.signal, pairs.error / TOLERANCE)
                for signal in np.flatnonzero(excess > 1):  # halving the spacing leaves about 0.4 of an error
                    levels[some[signal]] = min(level + (1 if excess[signal] < 2.5 else 2), len(self._combs) - 1)
                    waiting[some[signal]] = pairs[pairs.signal == signal]
        return recovery

    def _scan(self, overlaps: Overlaps, signals: Binaries) -> tuple[_Pairs, _Pairs]:
        """Return the contenders and the rivals in the bank, which is taken a slab at a time, a signal's own first."""
        size = _SAMPLES // len(overlaps.comb) + 1
        first, last = within_reach(self._model, self._chirp, signals.chirp_mass, _NEIGHBORS, 2 * REACH_CYCLES)
        slabs = np.arange((len(self._chirp) - 1) // size + 1)[:, None]
        own = slabs == np.minimum(np.searchsorted(self._chirp, signals.chirp_mass) // size, slabs.max())
        near = (first // size <= slabs) & (slabs <= (last - 1) // size)
        with_modes = ~(self._model.is_smooth(signals) & self._smooth)
        kind = np.rint(2 * np.log2(widths(overlaps.signals)))
        found: list[_Pairs] = []
        rivals: list[_Pairs] = []
        for wanted, always in ((own, True), (near & ~own, True), (~near & with_modes & self._far_too, False)):
            for slab, looking in enumerate(wanted):
                if (looking := looking & (always | (overlaps.at_least < LESSER_MODE))).any():
                    templates = np.arange(slab * size, min((slab + 1) * size, len(self._chirp)))
                    samples = self._samples(overlaps.comb, templates)
                    groups = (np.flatnonzero(looking & (kind == each)) for each in np.unique(kind[looking]))
                    new = [pairs for rows in groups for pairs in self._in_slab(overlaps, rows, templates, samples)]
                    found = [self._fewer(_Pairs.join(*found, *new).contenders(), signals, overlaps.comb)]
                    rivals = [_Pairs.join(*rivals, *new).best(RIVALS)]
        return found[0], rivals[0]

    def _in_slab(self, overlaps: Overlaps, signals: Array, templates: Array, samples: Array) -> Iterator[_Pairs]:
        first_tooth, _ = overlaps.comb.first_tooth(self._templates.f_lower[templates])
        alike = likeness(overlaps.signals[signals], samples, first_tooth)
        # So far under the bar, the first tries are not owed.
        bar = np.maximum(overlaps.at_least[signals, None] ** POWER - 0.1, 0).astype(np.float32)
        for tries in (_FIRST_TRIES, _MORE_TRIES, len(templates)):
            if tries < len(templates):
                bar = np.maximum(bar, np.partition(alike, -tries, axis=1)[:, -tries, None])
            signal, template = np.nonzero(alike >= bar)
            yield self._matched(overlaps, templates, samples, signals[signal], template)
            alike[signal, template] = -1
            bar = (overlaps.at_least[signals, None] ** POWER).astype(np.float32)

    def _again(self, overlaps: Overlaps, signals: Binaries, contenders: list[_Pairs]) -> _Pairs:
        """Match each signal's contenders on a finer comb, and return those that are left."""
        pairs = _Pairs.join(*contenders)
        pairs.signal[:] = np.repeat(np.arange(len(contenders)), [len(each.signal) for each in contenders])
        pairs, found = self._fewer(pairs, signals, overlaps.comb), []
        for templates in _chunks(np.unique(pairs.template), overlaps.comb):
            some = pairs[(templates[0] <= pairs.template) & (pairs.template <= templates[-1])]
            samples, places = self._samples(overlaps.comb, templates), np.searchsorted(templates, some.template)
            found.append(self._matched(overlaps, templates, samples, some.signal, places))
        return _Pairs.join(*found).contenders()

    def _matched(self, overlaps: Overlaps, templates: Array, samples: Array, signal: Array, place: Array) -> _Pairs:
        f_lower = self._templates.f_lower[templates]
        return _Pairs(signal, templates[place], *overlaps.matches(samples, f_lower, signal, place))

    def _fewer(self, pairs: _Pairs, signals: Binaries, comb: Comb) -> _Pairs:
        """Keep no more of a signal's contenders than a comb can afford."""
        most = max(_CONTENDING_SAMPLES // len(comb), _FEWEST_CONTENDERS) // 2
        if np.bincount(pairs.signal).max() <= 2 * most:
            return pairs
        used, place = np.unique(pairs.template, return_inverse=True)
        middle = self._model.sensitivity.median_frequency(self._templates.f_lower[used].max())
        ours, theirs = (
            durations("IMRPhenomD", binaries, np.full(len(binaries), middle))
            for binaries in (signals, self._templates.binaries[used])
        )
        apart = np.abs(ours[pairs.signal] - theirs[place])
        return pairs[np.minimum(pairs.rank(-pairs.match), pairs.rank(apart)) < most]

    def _samples(self, comb: Comb, templates: Array) -> Array:
        """Return some templates on a comb. Those that were used last are kept."""
        keys = [(comb.spacing, template) for template in templates.tolist()]
        samples = np.empty((len(keys), len(comb)), np.complex64)
        new = np.array([key not in self._kept for key in keys])
        samples[new] = comb.templates(self._templates.select(templates[new]))
        self._kept_samples += int(new.sum()) * len(comb)
        for row, key in enumerate(keys):
            samples[row] = self._kept[key] = self._kept.pop(key) if key in self._kept else samples[row].copy()
        for key in list(self._kept) if self._kept_samples > _KEPT_SAMPLES else ():
            self._kept_samples -= len(self._kept.pop(key))
            if self._kept_samples <= _KEPT_SAMPLES:
                break
        return samples


def _chunks(rows: Array, comb: Comb) -> list[Array]:
    size = _SAMPLES // len(comb) + 1
    return [rows[start : start + size] for start in range(0, len(rows), size)]
