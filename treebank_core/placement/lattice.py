"""A crystal of templates, to start a long tile with.

Templates that relax from random places freeze into a glass. But a tile looks much the same all along the effective
chirp mass. So a *section* of it, one template thick, is relaxed between copies of itself, and is then repeated. It has
so few templates that it can be relaxed far better than the whole tile could.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from ..arrays import Array
from ..matching.search import Effort
from ..measuring.promise import TEMPLATE_DENSITY
from .anneal import CLOSING_MISSES, anneal, scatter
from .draft import Draft
from .family import Search
from .relax import Goal, survey, with_shortcuts
from .schedule import Schedule
from .training import EVEN_SHARES, Stream

_SECTION = Schedule(
    steps=110,
    signals_per_template=(25, 110),
    strides=(0.3, 0.05),
    turnover=(0.04, 0.01),
    death_steps=range(2, 94, 2),
    cell_steps=(),
    birth_rate=0.022,
)
# The whole tile then needs only a few gentle steps, if it is as uniform as was hoped.
_UNIFORM = Schedule(
    steps=18,
    signals_per_template=(14, 28),
    strides=(0.11, 0.05),
    turnover=(0.005, 0.002),
    death_steps=range(2, 15, 3),
    cell_steps=(0,),
    birth_rate=0.022,
    extra_misses=(2.7, 1.2),
)

_PERIOD = 1.67  # in radii; the best lattices in two dimensions and in three have 1.73 and 1.79
_FEWEST_PERIODS, _FEWEST_TEMPLATES = 22, 15  # of a tile, and of its section; with fewer, a lattice gains nothing
_WORTH_A_SECTION = 4500  # templates; a smaller tile spends less on it
_COPIES = np.array([0, -1, 1, -2, 2])
_TRIALS = 64  # signals by which the period is found
_CORRECTIONS = 2
_DAMPING = 20.0  # enough to leave templates where they are across the signals' thin directions
_OVERHANG = 0.6  # in radii, past the walls
_GAP = 1.6  # in mismatches; a signal further than this from the lattice gets a template
_UNIFORM_MISSES = 4  # times those allowed, at most, in a lattice that fits its whole tile
_MARGIN = 0.99  # of the mismatch, for the stand-in's errors, which are found only later


class Section(Draft):
    """One period from the middle of a draft's tile. Its search has copies of every template, shifted by periods."""

    copies = len(_COPIES)

    def __init__(self, whole: Draft, period: float, shift: Array) -> None:
        """The `period` is in ln effective chirp mass, and changes a wave by `shift`."""
        vars(self).update(vars(whole))  # above all its family, which takes long to fit
        assert whole.tile.walls
        ends, self.period, self.shift = whole.tile.walls.ends, period, shift
        walls = replace(whole.tile.walls, ends=((sum(ends) - period) / 2, (sum(ends) + period) / 2))
        self.tile = replace(whole.tile, walls=walls, templates=whole.tile.templates * period / (ends[1] - ends[0]))
        self.stream, self._fixed_inside = Stream(self.tile, self.chart, self.rng), 0
        self.fixed = whole.fixed.select(np.arange(0))
        worth = min(whole.tile.templates / _WORTH_A_SECTION, 1) ** 1.25
        self.schedule = _SECTION.with_effort(whole.tile.relaxing * worth)

    @classmethod
    def of(cls, whole: Draft, mismatch: float) -> "Section | None":
        """Return a section of an empty draft, if its tile is long enough to gain by one."""
        walls, family = whole.stream.walls, whole.family
        if not whole.schedule.lays_lattice or not walls or not np.isfinite(walls.ends).all():
            return None
        radius = (np.ptp(whole.tile.ends_within(1)) - np.ptp(walls.ends)) / 2
        points = whole.stream.draw(_TRIALS, np.eye(len(EVEN_SHARES))[TEMPLATE_DENSITY])[0]
        shifted = points.copy()
        walls.slide(shifted, walls.place(points) + radius)
        waves, shifted_waves = family.waves(points), family.waves(shifted)
        filters, effort = family.filters(points, waves), Effort(1, 1, 1.0, mismatch, 1e9)
        steps = [family.search(filters[[at]]).nearest(shifted_waves[[at]], effort)[1] for at in range(len(points))]
        radii = _PERIOD * np.sqrt(mismatch / max(float(np.median(steps)), 1e-9))
        if not _FEWEST_PERIODS <= np.ptp(walls.ends) / (radii * radius) <= whole.tile.templates / _FEWEST_TEMPLATES:
            return None
        whole_way = np.abs(walls.place(shifted) - walls.place(points) - radius) < 0.1 * radius
        if not whole_way.any():
            return None
        shift = radii * (shifted_waves - waves)[whole_way].mean(axis=0)
        shift[0] = 0
        return cls(whole, radii * radius, shift.astype(np.float32))

    def index(self) -> Search:
        waves = (self.waves + _COPIES[:, None, None, None] * self.shift).astype(np.float32)
        points = np.tile(self.points, (self.copies, 1))
        return self.family.search(self.family.filters(points, waves.reshape(-1, *self.shift.shape)))

    def repeated(self, ends: tuple[float, float], mismatch: float) -> Array:
        """Return the points of copies of the templates all the way between two places."""
        walls, family, found = self.stream.walls, self.family, [self.points]
        assert walls
        for way in (-1, 1):
            points, wanted, place = self.points.copy(), self.waves.copy(), walls.place(self.points)
            for _ in range(ceil((ends[1] - ends[0]) / self.period / 2) + 2):
                before, place, wanted = points.copy(), place + way * self.period, wanted + way * self.shift
                walls.slide(points, place)
                self.chart.pull_back(points, before, 0, 0)
                waves, rows = family.waves(points), np.arange(len(points))
                # Sliding along chirp mass alone would let neighbors of different masses drift apart.
                for _ in range(_CORRECTIONS):
                    pulls = np.zeros_like(waves)
                    family.add_pulls(wanted, rows, rows, np.ones(len(rows)), family.filters(points, waves), pulls)
                    self.move(points, waves, pulls, np.full(len(rows), _DAMPING), mismatch)
                going = np.abs(walls.place(points) - place) < self.period / 2
                points, wanted, place = points[going], wanted[going], walls.place(points[going])
                found.append(points.copy())
        points = np.concatenate(found)
        place = walls.place(points)
        return points[(ends[0] <= place) & (place <= ends[1])]


def lay_lattice(draft: Draft, section: Section, goal: Goal) -> None:
    """Relax a section, repeat it through the tile, and choose the draft's schedule by how well that fits."""
    scatter(section, section.schedule.scatter_spacing * goal.mismatch)
    anneal(section, with_shortcuts(section, replace(goal, mismatch=_MARGIN * goal.mismatch)), np.inf)
    draft.add(section.repeated(draft.tile.ends_within(_OVERHANG), goal.mismatch), 0.0)
    draft.remove_twins(goal.mismatch)
    scatter(draft, _GAP * goal.mismatch)
    most = _UNIFORM_MISSES * goal.miss_rates[0]
    found = survey(draft, goal, 2 * CLOSING_MISSES / most, np.array([0.5, 0.5, 0, 0]))
    if found.misses.sum() < most * found.signals.sum():
        draft.schedule = _UNIFORM.with_effort(draft.tile.relaxing)
