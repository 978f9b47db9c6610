"""A tile: the part of a zone that one task covers, with what its templates must achieve."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..matching.recovery import chirp_mass_reach
from ..measuring.promise import Promise, draw_signals
from ..space.binaries import Binaries
from ..space.cubes import chirp_mass_range
from ..space.region import Region
from ..tree.growth import Cells
from ..waves.traits import has_smooth_waveforms
from ..waves.waveform import SignalModel
from .edges import Edges
from .effective_chirp import template_radius

# A template further than so many radii from a tile matches none of its signals. The effective chirp mass
# of the general family is only that of a smooth relative.
_REACH, _GENERAL_REACH = 7, 30
_OTHER_ZONE = 3  # times as far, since its effective chirp mass is another fit
_MOST_TRIES, _FIRST_TRIES = 2000, 200_000  # draws for each signal that is wanted, and in all while none has been found
_BATCH = (256, 250_000)  # draws at once, at least and at most
_SPARE, _FIRST_GUESS = 1.1, 4  # a factor on the draws that should do, and the draws per signal that are first assumed


@dataclass(frozen=True)
class Tile:
    """The signals of a region that are within some edges. Without edges, it is a whole zone."""

    region: Region  # the zone's, with just the chirp masses that the tile needs
    model: SignalModel
    density: Cells  # of the whole zone
    minimal_match: float
    coverage: float
    templates: float  # expected
    edges: Edges | None = None  # on the zone's chart
    effort: float = 1.0
    other_zones: tuple[Edges, ...] = ()  # around those that are cut into tiles too
    promises_snr: bool = False  # see `Promise.is_on_snr`

    @property
    def promise(self) -> Promise:
        """What its templates must achieve."""
        return Promise(self.minimal_match, self.coverage, self.promises_snr)

    @cached_property
    def is_smooth(self) -> bool:
        """Whether its waveforms are of the smooth family, and not of the general one."""
        return has_smooth_waveforms(self.model, self.region)

    @property
    def relaxation_effort(self) -> float:
        """How many times as long to relax. That is about half of the time at an effort of one."""
        return 2 * self.effort - 1

    def ends_within(self, radii: float) -> tuple[float, float]:
        """Return the ends of the edges, each moved out by so many radii of a template."""
        assert self.edges
        chirps = np.exp(self.edges.ends).clip(*chirp_mass_range(self.region))
        low, high = self.edges.ends + radii * template_radius(self.model, chirps, 1 - self.minimal_match) * [-1, 1]
        return low, high

    def reaches(self, templates: Binaries) -> Array:
        """Tell which templates are near enough to match any of the tile's signals."""
        chirps = np.array(chirp_mass_range(self.region))
        lightest, heaviest = chirp_mass_reach(self.model, chirps)
        near = (templates.chirp_mass >= lightest[0]) & (templates.chirp_mass <= heaviest[1])
        reach, measured = _REACH if self.is_smooth else _GENERAL_REACH, self.model.measured
        unseen = 3 / 5 * measured.chirp_time_shift if measured and not self.is_smooth else 0.0  # in ln chirp mass
        for edges in (self.edges, *self.other_zones) if self.edges else ():
            rows = np.flatnonzero(near)
            rows = rows[edges.chart.region.contains(templates[rows])]
            low, high = self.ends_within(reach if edges is self.edges else _OTHER_ZONE * reach)
            position = edges.position(edges.chart.points(templates[rows]))
            near[rows] = (low - unseen <= position) & (position <= high + unseen)
        return near

    def holds(self, binaries: Binaries) -> Array:
        """Tell which binaries are in the tile."""
        inside = self.region.contains(binaries)
        if edges := self.edges:
            inside[inside] = edges.holds(edges.chart.points(binaries[inside]))
        return inside

    def draw(self, population: int, count: int, rng: np.random.Generator) -> Binaries:
        """Draw fresh signals of one population."""
        return self.within(lambda size: self.draw_around(population, size, rng), count)

    def draw_around(self, population: int, count: int, rng: np.random.Generator) -> Binaries:
        """Draw signals from the tile's whole region, whatever the edges."""
        return draw_signals(self.region, self.density, population, count, rng)

    def within(self, draw: Callable[[int], Binaries], count: int) -> Binaries:
        """Draw until so many binaries are within the edges, or it seems that they never will be."""
        if not (edges := self.edges) or not count:
            return draw(count)
        found, tried = Binaries.join(), 0
        while len(found) < count and tried < max(_MOST_TRIES * count * bool(len(found)), _FIRST_TRIES):
            size = int(np.clip(_SPARE * (count - len(found)) * (tried + _FIRST_GUESS) / (len(found) + 1), *_BATCH))
            drawn, tried = draw(size), tried + size
            found = Binaries.join(found, drawn[edges.holds(edges.chart.points(drawn))])
        return found[:count]
