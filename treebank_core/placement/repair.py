"""Having a tile measured, and giving it more templates where real matches show the need.

There are two kinds of repair. A *deep hole*, under the floor, is filled at once; the signals that showed it stay in the
sample and count as misses, so the confidence bound still holds. *Too many misses* take many templates, and signals that
have led to those can say nothing about the result, so another sample gives the verdict.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..matching.fitting import fitting_factors
from ..matching.recovered_snr import recovered_snr
from ..measuring.confidence import FIRST_LOOKS, LOOKS_AFTER_A_REPAIR, MOST_REPAIRS, ONLY_LOOK, chance_of_at_least
from ..measuring.looks import BOUNDARY_SIGNALS, Measured, measure
from ..measuring.promise import BOUNDARY, PROMISED
from ..measuring.sample import Sample, score, score_again
from ..space.binaries import Binaries
from ..space.region import EXACT
from ..waves.templates import Templates
from .cover import cover, cover_holes, miss_share
from .tiles import Tile

_STRICTER = 0.985  # each repair places templates for this share of the mismatch that the one before allowed
_TRIAL_SHARE = 0.5  # a tile that is one of several is tried with this share of its number of signals in the verdict...
_TRIAL_BOUNDARY = 60  # ...and with so many on the boundary, at least
_SUSPICIOUS = 0.01  # misses that a sound tile would have this seldom are counted again...
_LONGER_TRIAL = 8  # ...among so many times the signals
_CANDIDATES = 4  # missed signals that are tried for each one that becomes a template...
_MOST_MISSES = 100  # ...against so many others at most


@dataclass(frozen=True)
class Measurement:
    """The templates that a tile had to add, and its part of the verdict."""

    binaries: Binaries
    f_lower: Array  # (N,): where they start, in Hz
    measured: Measured
    likely: Array  # the fitting factors of the likely sources that it was given


def sample_scale(effort: float) -> float:
    """Return the factor on the size of a sample that makes up for the thinner margin of a higher effort."""
    return ((1 - miss_share(1)) / (1 - miss_share(effort))) ** 3


def measure_whole_zone(tile: Tile, templates: Templates, likely: Binaries, rng: np.random.Generator) -> Measurement:
    """Measure a tile that is all of its zone, and repair it until it keeps its promise or the repairs are used up.

    Some `likely` sources are scored too, and decide nothing.
    """
    bank = _Bank(tile, templates, rng)

    def scored(sizes: Array) -> Sample:
        sample = bank.score(*_drawn(tile, sizes, rng))
        fails_anyway = sample.missed(tile.promise)[sample.population != BOUNDARY].mean() > 2 * tile.promise.miss_rate
        return sample if fails_anyway else bank.without_deep_holes(sample)

    for repairs in range(MOST_REPAIRS + 1):
        looks = LOOKS_AFTER_A_REPAIR if repairs else FIRST_LOOKS
        measured = measure(scored, tile.promise, looks, sample_scale(tile.effort))
        if repairs == MOST_REPAIRS or measured.sample.keeps(tile.promise, measured.risks):
            break
        bank.cover_anew(measured.sample)
    return bank.measurement(measured, bank.score(likely, _deciding_nothing(likely)))


def measure_part_of_zone(
    tile: Tile, templates: Templates, signals: Binaries, population: Array, likely: Binaries, rng: np.random.Generator
) -> Measurement:
    """Score a tile's part of its zone's sample, given its own templates and its neighbors'.

    Whether it misses too many is decided by a *trial* of other signals, so that the zone's sample is looked at once.
    """
    bank = _Bank(tile, templates, rng)
    sizes = np.ceil(_TRIAL_SHARE * np.bincount(population, minlength=BOUNDARY + 1)).astype(int)
    sizes[BOUNDARY] = max(sizes[BOUNDARY], _TRIAL_BOUNDARY)
    for repairs in range(MOST_REPAIRS + 1):
        trial, kinds = _drawn(tile, sizes, rng)
        populations = np.concatenate([population, kinds, _deciding_nothing(likely)])
        scored = bank.score(Binaries.join(signals, trial, likely), populations)  # one search serves all three
        rows = np.split(np.arange(len(scored)), np.cumsum([len(signals), len(trial)]))
        own, tried, sources = (scored[each] for each in rows)
        if repairs == MOST_REPAIRS:
            break
        if (failed := _failed_trial(bank, tried)) is not None:
            bank.cover_anew(failed)
        elif (deep := tried.reached(tile.promise) < tile.promise.floor).any():
            bank.fill_holes(tried.signals[deep])
        else:
            break
    sample = bank.without_deep_holes(own)
    return bank.measurement(Measured(sample, np.full(len(PROMISED), ONLY_LOOK.risk)), sources)


class _Bank:
    """The templates that bear on a tile, as repairs add to them."""

    def __init__(self, tile: Tile, templates: Templates, rng: np.random.Generator) -> None:
        self.tile, self.templates, self.rng = tile, templates, rng
        self._given, self._repairs = len(templates), 0

    def score(self, signals: Binaries, population: Array) -> Sample:
        near = self.tile.reaches(self.templates.binaries)
        return score(self.tile.model, self.templates, signals, population, self.tile.promise, near)

    def without_deep_holes(self, sample: Sample) -> Sample:
        """Fill the deep holes that a sample shows. Returns it with its misses matched anew, and marked.

        Signals that were lifted over the floor say nothing about it, so fresh ones on the boundary join the sample.
        """
        promise = self.tile.promise
        count = _TRIAL_BOUNDARY + int(np.sum(sample.population == BOUNDARY)) if self.tile.edges else BOUNDARY_SIGNALS
        for _ in range(MOST_REPAIRS):
            if not (deep := sample.reached(promise) < promise.floor).any():
                break
            missed = sample.missed(promise)
            self.fill_holes(sample.signals[deep])
            sample = score_again(self.tile.model, self.templates, sample, np.flatnonzero(missed), promise)
            fresh = self.score(*_drawn(self.tile, count * (np.arange(BOUNDARY + 1) == BOUNDARY), self.rng))
            sample = Sample.join(replace(sample, led_to_repair=missed), fresh)
        return sample

    def fill_holes(self, signals: Binaries) -> None:
        """Hunt for deep holes again, and lift some signals over the floor."""
        self._add(cover_holes(self._stricter(), self.templates, self.rng))
        self._place_at(signals, self.tile.promise.floor, fewest_mended=1)

    def cover_anew(self, failed: Sample) -> None:
        """Place more templates all over the tile, and then wherever several of a sample's misses are still together."""
        self._add(cover(self._stricter(), self.templates, self.rng).binaries)
        self._place_at(failed.signals[failed.missed(self.tile.promise)], self.tile.minimal_match, fewest_mended=2)

    def measurement(self, measured: Measured, likely: Sample) -> Measurement:
        added = self.templates.select(np.arange(self._given, len(self.templates)))
        return Measurement(added.binaries.trimmed(), added.f_lower, measured, likely.recovery.fitting_factor)

    def _stricter(self) -> Tile:
        self._repairs += 1
        return replace(self.tile, minimal_match=1 - (1 - self.tile.minimal_match) * _STRICTER**self._repairs)

    def _add(self, binaries: Binaries) -> None:
        self.templates = Templates.join(self.templates, Templates.of(self.tile.model, binaries))

    def _place_at(self, signals: Binaries, match: float, fewest_mended: int) -> None:
        """Make templates of signals that are under a match, each time the one of a few that lifts the most over it.

        This goes by real matches alone, so it mends what placement's approximate waveforms cannot see.
        """
        left = self._under(match, self.templates, signals[self.tile.region.keeps(signals, EXACT)])
        while len(left):
            left = left[self.rng.permutation(len(left))]
            judges, candidates = left[:_MOST_MISSES], [left[[at]] for at in range(min(_CANDIDATES, len(left)))]
            unmended = [len(self._under(match, Templates.of(self.tile.model, each), judges)) for each in candidates]
            best = int(np.argmin(unmended))
            if max(len(judges) - unmended[best], 1) < fewest_mended:
                return
            self._add(candidates[best])
            others = left[np.arange(len(left)) != best]
            left = self._under(match, Templates.of(self.tile.model, candidates[best]), others)

    def _under(self, match: float, templates: Templates, signals: Binaries) -> Binaries:
        found = fitting_factors(self.tile.model, templates, signals, required=match, poor_too=False)
        if not self.tile.promise.is_on_snr:
            return signals[found.fitting_factor < match]
        return signals[recovered_snr(self.tile.model, templates, signals, found).recovered < match]


def _drawn(tile: Tile, sizes: Sequence[int] | Array, rng: np.random.Generator) -> tuple[Binaries, Array]:
    """Return fresh signals of a tile, so many of each population, and the population of each."""
    parts = [tile.draw(population, int(count), rng) for population, count in enumerate(sizes)]
    return Binaries.join(*parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))


def _deciding_nothing(likely: Binaries) -> Array:
    """Return a population for likely sources: that of the boundary, whose shallow misses need no second search."""
    return np.full(len(likely), BOUNDARY)


def _failed_trial(bank: _Bank, trial: Sample) -> Sample | None:
    """Return a longer sample in which the tile misses more than is allowed, if its trial gives reason to draw one."""
    tile, promise = bank.tile, bank.tile.promise
    for population in PROMISED:
        misses, signals = trial.count(population, promise)
        if chance_of_at_least(misses, signals, miss_share(tile.effort) * promise.miss_rate) < _SUSPICIOUS:
            sizes = _LONGER_TRIAL * signals * (np.arange(BOUNDARY) == population)
            longer = bank.score(*_drawn(tile, sizes, bank.rng))
            if longer.missed(promise).mean() > promise.miss_rate:
                return longer
    return None
