"""A tile's templates while they are being placed, beside its neighbors', which stay where they are."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..matching.search import Effort
from ..space.binaries import Binaries
from ..space.chart import CUBE, Chart
from ..space.parameters import BASIC
from ..space.region import USUAL_DOUBT
from ..waves.templates import Templates
from .family import Family, Search
from .hard_signals import HardSignals
from .oriented.family import OrientedFamily
from .smooth.aligned import AlignedFamily
from .tiles import Tile
from .training import EVEN_SHARES, Stream

_DRAW = 200_000  # signals held at once as points...
_BATCH = 4000  # ...and as waves
_USUAL_TILE = (1800, 5500)  # templates
_NEIGHBORS = 12
_MOVE_DOUBT, _MOVE_HALVINGS = 0.0, 3  # a step is short, and the cuts are enforced exactly at the end
_HAIR = (2.5e-6, 4e-6)  # of the way to the cube's middle; enough to pass the inset of its faces
_SEEN = 30_000  # signals, in no order, by which a family sets itself up
_SURE = 3000  # signals toward which templates are drawn to pass the cuts


@dataclass(frozen=True)
class Batch:
    """Signals with their best templates. A draft's own templates are numbered first, then the fixed ones."""

    points: Array
    population: Array
    waves: Array
    templates: Array  # (N, kept)
    mismatches: Array  # (N, kept)


class Draft:
    """Movable templates, as points of a chart, with what each remembers from step to step."""

    copies = 1  # of each movable template in a search, one set after another

    def __init__(self, tile: Tile, fixed: Templates, rng: np.random.Generator) -> None:
        self.tile, self.rng, self.chart, self._model = tile, rng, Chart(tile.region), tile.model
        self.stream = Stream(tile, self.chart, rng)
        pilot = rng.permutation(self.stream.draw(_SEEN, EVEN_SHARES)[0])
        self.family: Family = (OrientedFamily if tile.region.orientation else AlignedFamily)(tile, self.chart, pilot)
        # A small tile spends as long on setting up in any case. A large one is so because the bank is thick there, as
        # it is with further parameters, and longer relaxing then gains 3 to 5%.
        is_usual = _USUAL_TILE[0] <= tile.templates <= _USUAL_TILE[1]
        worth_more = not (tile.walls and is_usual) or self.chart.axes > len(BASIC)
        usual = self.family.schedule
        self.schedule = usual.with_effort(tile.relaxing * (usual.extra_effort if worth_more else 1))
        self.stream.put_in_order(self.family.order)
        self.hard = HardSignals(self.schedule.remembered_per_template)  # those that were hard in the last step
        self.holes = HardSignals(self.schedule.remembered_per_template)  # the bottoms of all that were ever found

        self.fixed = fixed.select(tile.reaches(fixed.binaries))
        self.fixed_waves, self._fixed_filters = self.family.foreign(self.fixed)
        self._fixed_inside = int(tile.holds(self.fixed.binaries).sum())

        self.points, self.waves = pilot[:0], self.family.waves(pilot[:0])
        pull = ("pull", self.waves.dtype, self.waves.shape[1:])
        self._memory = np.dtype([("damping", float), ("strain", float), ("age", int), pull])
        self.memory = np.zeros(0, self._memory)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def size(self) -> int:
        """The number of templates inside the tile, fixed ones too, and at least one."""
        return max(len(self) + self._fixed_inside, 1)

    def index(self) -> Search:
        """Return a search over the templates as they are now."""
        return self.family.search(np.concatenate([self.family.filters(self.points, self.waves), self._fixed_filters]))

    def binaries(self) -> Binaries:
        """Return the movable templates."""
        return self.chart.binaries(self.points)

    def templates(self, rows: Array) -> Templates:
        """Return some templates, by the numbers that a search gives them."""
        own = (rows >= 0) & (rows < len(self))
        movable = Templates.of(self._model, self.chart.binaries(self.points[rows[own]]))
        both = Templates.join(movable, self.fixed.select(rows[~own] - len(self)))
        return both.select(np.argsort(np.argsort(~own, kind="stable")))

    def confine(self, tile: Tile) -> None:
        """Go on with the signals of a tile whose walls lie within the present ones."""
        assert tile.walls
        self.tile = tile
        self.stream.confine(tile.walls.narrowed(self.chart))
        self.hard.forget()
        self.holes.forget()

    def follow(self) -> None:
        """Have the stream draw from the cells that the templates would have now."""
        fixed = self.fixed.binaries
        self.stream.follow(Binaries.join(self.binaries(), fixed[self.chart.region.contains(fixed)]))

    def move(
        self, points: Array, waves: Array, pulls: Array, damping: Array, mismatch: float, *, walled: bool = False
    ) -> None:
        """Step points as `Family.move` does, but not past the region's cuts; nor, if `walled`, out of the tile."""
        before = points.copy()
        self.family.move(points, waves, pulls, damping, mismatch)
        stopped = self.stream.walls.stop(points, before) if walled and self.stream.walls else np.empty(0, int)
        if len(stopped := np.union1d(stopped, self.chart.pull_back(points, before, _MOVE_DOUBT, _MOVE_HALVINGS))):
            waves[stopped] = self.family.waves(points[stopped])

    def enforce_cuts(self) -> None:
        """Hold every template to the cuts by its exact duration, which the steps before have only estimated."""
        wrong = np.flatnonzero(~self.chart.keeps(self.points, np.inf if self.stream.is_cut else USUAL_DOUBT))
        self.add(self._exactly_inside(self.points[wrong]), 0.0)
        self.remove(np.isin(np.arange(len(self)), wrong))

    def _exactly_inside(self, points: Array) -> Array:
        """Draw points toward the nearest of some that surely pass the cuts, until they pass them too."""
        if self.chart.keeps(points, np.inf).all():
            return points
        sure = self.stream.draw(_SURE, np.array([0.5, 0.5, 0, 0]))[0]
        sure = sure[self.chart.keeps(sure, np.inf)]
        waves = self.family.waves(sure)
        search = self.family.search(self.family.filters(sure, waves))
        nearest = search.nearest(self.family.waves(points), Effort(1, _NEIGHBORS, 1e9, 0.1, 1e12))[0][:, 0]
        points = points.copy()
        self.chart.pull_back(points, sure[nearest], np.inf)
        return points

    def batches(self, index: Search, count: float, shares: Array, effort: Effort) -> Iterator[Batch]:
        """Draw about so many fresh signals, and search for each."""
        draws = int(count // _DRAW) + 1
        for _ in range(draws):
            points, population = self.stream.draw(int(count / draws), shares)
            for start in range(0, len(points), _BATCH):
                rows = slice(start, start + _BATCH)
                waves = self.family.waves(points[rows])
                yield Batch(points[rows], population[rows], waves, *index.nearest(waves, effort))

    def recalled(self, signals: HardSignals, index: Search, effort: Effort) -> list[Batch]:
        """Search again for some hard signals, if any are kept."""
        if not (kept := signals.kept(self.size)):
            return []
        points, population, waves = kept
        return [Batch(points, population, waves, *index.nearest(waves, effort))]

    def add(self, points: Array, spacing: float) -> None:
        """Add templates at some points, passing over any within a mismatch of `spacing` of an earlier one."""
        waves = self.family.waves(points)
        keep = (
            self._spaced(self.family.filters(points, waves), waves, spacing) if spacing else np.ones(len(points), bool)
        )
        memory = np.zeros(keep.sum(), self._memory)
        memory["damping"] = self.family.first_damping
        self.points = np.concatenate([self.points, points[keep]])
        self.waves = np.concatenate([self.waves, waves[keep]])
        self.memory = np.concatenate([self.memory, memory])

    def remove_twins(self, spacing: float) -> None:
        """Remove the templates that have come within a mismatch of `spacing` of a fixed or an earlier one."""
        filters = np.concatenate([self._fixed_filters, self.family.filters(self.points, self.waves)])
        self.remove(~self._spaced(filters, np.concatenate([self.fixed_waves, self.waves]), spacing)[len(self.fixed) :])

    def tell_apart(self) -> None:
        """Shift by a hair the templates that share their masses and spins, by which alone PyCBC Live knows one."""
        table = np.column_stack([self.binaries().column(name) for name in BASIC])
        repeats = np.setdiff1d(np.arange(len(self)), np.unique(table, axis=0, return_index=True)[1])
        if len(repeats):
            before = self.points.copy()
            inward = self.rng.uniform(*_HAIR, (len(repeats), self.chart.axes))
            self.points[repeats, CUBE] += inward * (0.5 - self.points[repeats, CUBE])
            self.chart.pull_back(self.points, before, np.inf, 0)

    def _spaced(self, filters: Array, waves: Array, spacing: float) -> Array:
        """Mark the templates that have no earlier one within a mismatch of `spacing`."""
        keep, crowded = np.ones(len(waves), bool), True
        # A search lists only a few neighbors, and in a crowd they may all be later ones. So it is repeated.
        while crowded:
            rows, effort = np.flatnonzero(keep), Effort(_NEIGHBORS, _NEIGHBORS, 1.0, 2 * spacing, 2 * spacing)
            others, mismatches = self.family.search(filters[rows]).nearest(waves[rows], effort)
            keep[rows] = ~((mismatches < spacing) & (others < np.arange(len(rows))[:, None])).any(axis=1)
            crowded = bool((mismatches[keep[rows], -1] < spacing).any())
        return keep

    def remove(self, unwanted: Array) -> None:
        """Remove the templates that a mask marks."""
        self.points, self.waves, self.memory = self.points[~unwanted], self.waves[~unwanted], self.memory[~unwanted]
