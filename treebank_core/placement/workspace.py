"""What every step of placement is given: the templates that it may move, and the workspace in which they move.

Neither is ever changed. A step takes templates and returns new ones, so its result depends only on its arguments and on
the workspace's random numbers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Protocol, Self

import numpy as np

from ..arrays import Array
from ..matching.search import SearchLimits
from .family import Family, Search
from .losses import Losses

# The populations of training signals: the three that are measured, and one that gives each template's cell as many.
BY_CELL = 3
EVEN_SHARES = np.full(BY_CELL + 1, 1 / (BY_CELL + 1))

_POINTS_AT_ONCE, _WAVES_AT_ONCE = 200_000, 4000  # signals; these bound a task's memory
_NEIGHBORS = 12  # that are listed for each template, to find those that are too close to it


class Domain(Protocol):
    """Where a tile's signals come from, and where its templates may go. Signals and templates are *points*."""

    def draw(self, count: int, shares: Array) -> tuple[Array, Array]:
        """Return about so many fresh signals, of each population its share, and the population of each."""

    def following(self, templates: Array) -> Self:
        """Return the domain whose population `BY_CELL` is drawn from the cells that these templates would have."""

    def with_new_boundary(self) -> Self:
        """Return the domain with other signals on the region's faces."""

    def keep_in_region(self, points: Array, origins: Array) -> Array:
        """Bring back, in place, the points whose step from their origins has left the region. Returns their rows."""

    def keep_in_tile(self, points: Array, origins: Array) -> Array:
        """Do the same for those that have left the tile."""


@dataclass(frozen=True)
class Movable:
    """The templates that are being placed. Each array has a row for each."""

    points: Array
    waves: Array
    pull: Array  # the change of wave that its last step asked for
    damping: Array  # of its Gauss-Newton steps
    usual_weight: Array  # the running mean of the weight of the signals that pull on it, per signal per template
    age: Array  # in steps

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, more: "Movable") -> Self:
        return type(self)(*(np.concatenate([getattr(each, f.name) for each in (self, more)]) for f in fields(self)))


@dataclass(frozen=True)
class Batch:
    """Signals with their best templates, by the numbers that `Workspace.search` gives them."""

    points: Array
    population: Array
    waves: Array
    templates: Array  # (N, kept), the best first; -1 for none
    mismatches: Array  # (N, kept)


@dataclass(frozen=True)
class Workspace:
    """A tile's waveforms and signals, and the *fixed* templates: its neighbors' and those of kept banks."""

    family: Family
    domain: Domain
    rng: np.random.Generator
    fixed_waves: Array
    fixed_filters: Array
    fixed_inside: int = 0  # how many of them lie in the tile itself
    shifts: Array | None = None  # in a lattice, the change of wave from a template to each of its periodic copies
    losses: Losses | None = None  # if the promise is on the recovered SNR

    def size(self, bank: Movable) -> int:
        """Return the number of templates inside the tile, fixed ones too, and at least one."""
        return max(len(bank) + self.fixed_inside, 1)

    @property
    def copies(self) -> int:
        """How many times each movable template stands in a search."""
        return 1 if self.shifts is None else len(self.shifts)

    def search(self, bank: Movable) -> Search:
        """Return a search over the movable templates, then over each set of their copies, then over the fixed ones."""
        points, waves = bank.points, bank.waves
        if self.shifts is not None:
            points, waves = np.tile(points, (self.copies, 1)), np.concatenate(waves + self.shifts[:, None])
        return self.family.search(np.concatenate([self.family.filters(points, waves), self.fixed_filters]))

    def nearest(self, search: Search, points: Array, waves: Array, limits: SearchLimits) -> tuple[Array, Array]:
        """Return the best templates of some signals, and their mismatches with any `losses` added."""
        if self.losses:
            return self.losses.nearest(search, points, waves, limits, self.rng)
        return search.nearest(waves, limits)

    def batches(self, search: Search, count: float, shares: Array, limits: SearchLimits) -> Iterator[Batch]:
        """Draw about so many fresh signals, and find the best templates of each."""
        draws = int(count // _POINTS_AT_ONCE) + 1
        for _ in range(draws):
            points, population = self.domain.draw(int(count / draws), shares)
            for start in range(0, len(points), _WAVES_AT_ONCE):
                rows = slice(start, start + _WAVES_AT_ONCE)
                waves = self.family.waves(points[rows])
                yield Batch(points[rows], population[rows], waves, *self.nearest(search, points[rows], waves, limits))

    def following(self, bank: Movable) -> Self:
        """Return the workspace with signals that follow the cells of these templates."""
        return replace(self, domain=self.domain.following(bank.points))

    def templates_at(self, points: Array, spacing: float = 0.0) -> Movable:
        """Return new templates at some points, passing over any within a mismatch of `spacing` of an earlier one."""
        waves, count = self.family.waves(points), len(points)
        damping = np.full(count, self.family.first_damping)
        new = Movable(points, waves, np.zeros_like(waves), damping, np.zeros(count), np.zeros(count, int))
        return new[self._spaced(self.family.filters(points, waves), waves, spacing)] if spacing else new

    def no_templates(self) -> Movable:
        """Return an empty bank to start from."""
        return self.templates_at(self.domain.draw(0, EVEN_SHARES)[0])

    def without_duplicates(self, bank: Movable, spacing: float) -> Movable:
        """Return the templates that are not within a mismatch of `spacing` of a fixed or an earlier one."""
        filters = np.concatenate([self.fixed_filters, self.family.filters(bank.points, bank.waves)])
        waves = np.concatenate([self.fixed_waves, bank.waves])
        return bank[self._spaced(filters, waves, spacing)[len(self.fixed_waves) :]]

    def moved(self, bank: Movable, pulls: Array, mismatch: float, *, within_tile: bool = False) -> Movable:
        """Return templates after a step toward the changes of wave that `pulls` ask for, inside the region."""
        points, waves, damping = self.family.moved(bank.points, bank.waves, pulls, bank.damping, mismatch)
        stopped = self.domain.keep_in_tile(points, bank.points) if within_tile else np.empty(0, int)
        if len(stopped := np.union1d(stopped, self.domain.keep_in_region(points, bank.points))):
            waves[stopped] = self.family.waves(points[stopped])
        return replace(bank, points=points, waves=waves, damping=damping)

    def _spaced(self, filters: Array, waves: Array, spacing: float) -> Array:
        """Mark the templates that have no earlier one within a mismatch of `spacing`."""
        keep, crowded = np.ones(len(waves), bool), True
        limits = SearchLimits.within(2 * spacing, kept=_NEIGHBORS)  # as distance and mismatch may differ that much
        # A search lists only a few neighbors, and in a crowd they may all be later ones. So it is repeated.
        while crowded:
            rows = np.flatnonzero(keep)
            others, mismatches = self.family.search(filters[rows]).nearest(waves[rows], limits)
            keep[rows] = ~((mismatches < spacing) & (others < np.arange(len(rows))[:, None])).any(axis=1)
            crowded = bool((mismatches[keep[rows], -1] < spacing).any())
        return keep
