"""The measurement behind the promise: fresh signals, real waveforms, and more templates if they show the need.

Each tile draws its share of two samples of the whole zone, so the tiles' signals pool into plain random samples.
A sample that leads to new templates is thrown away, and another is drawn.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..matching.fitting import fitting_factors
from ..space.binaries import Binaries
from ..waves.templates import Templates
from .confidence import chance_of_at_most, coverage_bound
from .cover import cover, cover_holes, miss_share
from .tiles import BOUNDARY, FLOOR, LOG_MASS, TEMPLATE_DENSITY, Tile

# Misses that the promise allows in a sample, for one tile and for several. A bank is built to have under half as
# many, and then fails the test about once in 50 and once in 500. One tile sees its whole sample, so it can try again.
_ALLOWED_MISSES = (35, 85)
_SIGNALS_PER_TEMPLATE = 0.05  # a large bank can afford a larger sample
_BOUNDARY_SIGNALS = (1000, 60)  # at least so many in all, and in each tile
_SHORT_SHARES = (0.25, 0.3, 0.4, 0.5, 0.6, 0.8)  # of a full sample
_SHORT_RISK = 0.04  # the chance, at most, that a short sample fails a sound bank...
_FORECAST_SHARE = 0.75  # ...which misses this share of the stand-in's forecast, which is made with a margin
# Templates that can no longer move mend misses dearly: halving them takes a tenth more. So a whole zone that fails with
# under this share of the misses that the promise allows is first given a sample of up to so many times the size.
_HOPEFUL, _LONG_SAMPLE = 0.85, 4
_SUSPICION = 0.003  # a tile is suspect if its misses would be this rare in a sound one
_MOST_REPAIRS = 4


@dataclass(frozen=True)
class Measurement:
    """The templates that a tile had to add, and its last sample."""

    binaries: Binaries
    f_lower: Array
    signals: Binaries
    population: Array
    fitting_factor: Array
    likely: Array  # the fitting factors of the likely sources that it was given


def sample_sizes(whole: Tile, tiles: int, count: Callable[[Binaries], Array], rng: np.random.Generator) -> Array:
    """Return the [tile, population] numbers of signals to measure a zone with, given how to `count` by tile."""
    allowed = _ALLOWED_MISSES[tiles > 1] * ((1 - miss_share(1)) / (1 - miss_share(whole.effort))) ** 3
    total = round(max(allowed / (1 - whole.coverage), _SIGNALS_PER_TEMPLATE * whole.templates))
    sizes = np.full((tiles, 3), max(_BOUNDARY_SIGNALS[0] // tiles, _BOUNDARY_SIGNALS[1]))
    for population in (LOG_MASS, TEMPLATE_DENSITY):
        sizes[:, population] = count(whole.draw(population, total, rng))
    return sizes


def sufficient_size(full: int, miss_rate: float, coverage: float) -> int:
    """Return how many signals, `full` at most, will very likely prove `coverage` of a bank with this miss rate."""
    expected = np.clip(miss_rate, 1e-12, 1 - coverage)
    for size in (round(share * full) for share in _SHORT_SHARES):
        allowed = -1
        while coverage_bound(allowed + 1, size) >= coverage:
            allowed += 1
        if allowed >= 0 and chance_of_at_most(allowed, size, expected) >= 1 - _SHORT_RISK:
            return size
    return full


def measure(
    tile: Tile,
    templates: Templates,
    sizes: Array,
    rng: np.random.Generator,
    *,
    alone: bool,
    forecast: Array | None = None,
    likely: Binaries | None = None,
) -> Measurement:
    """Measure a tile, given its own templates and its neighbors'. It is `alone` if it is the whole zone.

    A `forecast` of a whole zone's miss rates shortens the first sample of a population that has margin to spare.
    The size is fixed before any signal is drawn, so the confidence bound holds however wrong the forecast is.
    Some `likely` sources are scored in the same search, and decide nothing.
    """
    bank, repairs = templates, 0
    counts = sizes if forecast is None else _sufficient_sizes(sizes, _FORECAST_SHARE * forecast, tile.coverage)
    while True:
        samples = [tile.draw(kind, count, rng) for kind, count in enumerate(counts)]
        signals, population = Binaries.join(*samples), np.repeat(np.arange(len(samples)), list(map(len, samples)))
        both = Binaries.join(signals, likely) if likely else signals
        found, of_likely = np.split(_fitting_factors(tile, bank, both), [len(signals)])
        drawn, missed = (
            np.bincount(each, minlength=BOUNDARY)[:BOUNDARY]
            for each in (population, population[found < tile.minimal_match])
        )
        too_deep, too_many = found < tile.minimal_match - FLOOR, _too_many_misses(tile, missed, drawn, alone)
        too_many = too_many and (alone or _misses_again(tile, bank, missed, drawn, rng))
        if repairs == _MOST_REPAIRS or not (too_many or too_deep.any()):
            break
        if alone and not too_deep.any() and (larger := _larger_sizes(counts, sizes, missed, tile.coverage)) is not None:
            counts = larger
            continue
        counts, repairs = sizes, repairs + 1
        stricter = replace(tile, minimal_match=1 - (1 - tile.minimal_match) * 0.985**repairs)
        placed = cover(stricter, bank, rng).binaries if too_many else cover_holes(stricter, bank, rng)
        more = Templates.of(tile.model, placed)
        bank = Templates.join(bank, more, _plugs(tile, Templates.join(bank, more), signals[too_deep]))
    added = bank.select(np.arange(len(templates), len(bank)))
    return Measurement(added.binaries.trimmed(), added.f_lower, signals, population, found, of_likely)


def _sufficient_sizes(most: Array, miss_rates: Array, coverage: float) -> Array:
    promised = (sufficient_size(most[kind], miss_rates[kind], coverage) for kind in range(BOUNDARY))
    return np.array([*promised, most[BOUNDARY]])


def _larger_sizes(counts: Array, full: Array, missed: Array, coverage: float) -> Array | None:
    """Return the sizes of a whole zone's next sample, if its last may have failed by chance."""
    if (counts < full).any():
        return full
    miss_rates = missed / np.maximum(counts[:BOUNDARY], 1)
    if (counts > full).any() or miss_rates.max() > _HOPEFUL * (1 - coverage):
        return None
    return _sufficient_sizes(full * [_LONG_SAMPLE, _LONG_SAMPLE, 1], miss_rates, coverage)


def _misses_again(tile: Tile, bank: Templates, missed: Array, drawn: Array, rng: np.random.Generator) -> bool:
    """Check a suspicion, as one tile in hundreds is unlucky. These signals are never reported in place of the first."""
    kind = int(np.argmax(missed / np.maximum(drawn, 1)))
    found = _fitting_factors(tile, bank, tile.draw(kind, _LONG_SAMPLE * int(drawn[kind]), rng))
    return bool(np.mean(found < tile.minimal_match) > 1 - tile.coverage or found.min() < tile.minimal_match - FLOOR)


def _plugs(tile: Tile, bank: Templates, signals: Binaries) -> Templates:
    """Return signals that, as templates, lift all of some signals over the floor: one for each hole."""
    plugs, floor = bank.select(np.arange(0)), tile.minimal_match - FLOOR
    signals = signals[tile.region.keeps(signals, np.inf)]
    while len(signals := signals[_fitting_factors(tile, bank, signals) < floor]):
        bank, signals = Templates.of(tile.model, signals[:1]), signals[1:]
        plugs = Templates.join(plugs, bank)
    return plugs


def _fitting_factors(tile: Tile, bank: Templates, signals: Binaries) -> Array:
    return fitting_factors(tile.model, bank, signals, poor_too=False).fitting_factor


def _too_many_misses(tile: Tile, misses: Array, signals: Array, alone: bool) -> bool:
    if alone:
        return min(map(coverage_bound, misses, signals)) < tile.coverage
    return any(
        missed and chance_of_at_most(missed - 1, count, miss_share(tile.effort) * (1 - tile.coverage)) > 1 - _SUSPICION
        for missed, count in zip(misses, signals, strict=True)
    )
