"""How long placement works, and in what steps. There are five schedules, and they are all here.

Their numbers trade templates against time, and were found by trial on regions of many kinds. None of them bears on the
promise, which is measured afterwards.
"""

from dataclasses import dataclass, field, replace
from typing import Self

# With more effort the steps grow as the first power of it, and the signals in the last of them as the second. The time
# then grows about as the effort does.
_STEPS_POWER, _SIGNALS_POWER = 0.8, 0.3
_SMALL_TILE, _LEAST_SHARE = 100, 0.25  # templates under which the least numbers of signals fall, down to a share


@dataclass(frozen=True, kw_only=True)
class Hunt:
    """How deep holes are sought; see `holes`."""

    signals_per_template: float = 30  # fresh ones, among which the worst are chosen
    fewest_signals: float = 60_000  # so that a small bank's rare corners are drawn too
    pushed_per_template: float = 0.4  # the signals that are chosen, which are enough that each hole has one in it...
    further_pushed: int = 200  # ...with so many more, for the sake of a small bank
    pushed_on: float = 0.7  # the share of the chosen signals that go on after each stride, the deepest first
    filled_depth: float = 0.8  # of the depth allowed; a hunt may not have reached the bottom of a hole this deep
    repeats_remembered: bool = True  # whether each of the closing hunts pushes the remembered signals, or the first
    last_holes: float = 0.0  # for each template, the holes that the last hunt may find and fill


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The steps of `anneal`. A pair of numbers is for the first step and for the last."""

    scatter_spacing: float = 1.25  # in mismatches; random templates this far apart number a little under a relaxed bank
    scatter_leaves: float = 0.05  # the share of signals that may still be further than that from every template

    steps: int = 48
    signals_per_template: tuple[float, float] = (9, 35)  # few at first, as their noise shakes templates out of ruts
    fewest_signals: int = 4000  # in a step, so that a small bank too sees some misses
    strides: tuple[float, float] = (0.24, 0.05)  # the share of the way to its signals' mean that a template goes
    momentum: float = 0.5  # lets a whole row of templates drift to where it is needed, which thin regions gain 5% by
    extra_misses: tuple[float, float] = (4, 1.2)  # times the goal's; long strides cause misses that short ones mend
    birth_rate: float = 0.027  # templates born in a step, per template, for each factor e by which misses are too many
    birth_spacing: float = 2.0  # in mismatches, between those of one step, so that one gap gets one template
    turnover: tuple[float, float] = (0.03, 0.003)  # the least share of templates that die in a step of deaths
    death_steps: range = range(2, 41, 2)  # not the last few, in which the gaps that deaths leave must close
    cell_steps: tuple[int, ...] = (6, 27)  # at which the templates' cells are drawn anew, which is slow
    cell_miss_share: float = 0.48  # misses aimed at in those cells, as a share of what the promise allows
    closing_misses: float = 100  # expected in each promised population in a closing step, to know its rate to a tenth
    source_share: float = 1.0  # of the usual number of likely sources that are drawn; see `favor`

    remembered_per_template: int = 0  # nearly missed signals, which pull again in later steps
    hunt: Hunt = field(default_factory=Hunt)
    hunt_steps: tuple[int, ...] = ()  # after which holes are filled, so that those templates settle with the rest
    left_to_holes: float = 1.0  # the factor on misses that is let pass while holes are still being found

    def with_effort(self, effort: float) -> Self:
        """Return a schedule that takes about so many times as long: more steps, and in the end more signals in each."""
        deaths, longer = self.death_steps, effort**_STEPS_POWER
        first, last = self.signals_per_template
        return replace(
            self,
            steps=round(self.steps * longer),
            signals_per_template=(first, last * effort**_SIGNALS_POWER),
            death_steps=range(deaths.start, round(deaths.stop * longer), deaths.step),
            cell_steps=tuple(round(step * longer) for step in self.cell_steps),
            hunt_steps=tuple(round(step * longer) for step in self.hunt_steps),
        )

    def for_tile_of(self, templates: float) -> Self:
        """Return a schedule whose least numbers of signals suit a tile that may be very small."""
        share, hunt = min(max(templates / _SMALL_TILE, _LEAST_SHARE), 1), self.hunt
        hunt = replace(
            hunt, fewest_signals=share * hunt.fewest_signals, further_pushed=round(share * hunt.further_pushed)
        )
        return replace(self, fewest_signals=round(share * self.fewest_signals), hunt=hunt)


# Smooth waveforms from random places. A wave costs about a microsecond, so there are many short steps.
SMOOTH = Schedule()

# One period of a lattice. It has few templates, so it can afford far more steps and signals for each.
LATTICE_PERIOD = Schedule(
    steps=110,
    signals_per_template=(25, 110),
    strides=(0.3, 0.05),
    turnover=(0.04, 0.01),
    death_steps=range(2, 94, 2),
    cell_steps=(),
    birth_rate=0.022,
)

# A tile that its lattice fits. Long strides would melt the lattice, so there are only a few gentle ones.
AFTER_LATTICE = Schedule(
    steps=18,
    signals_per_template=(14, 28),
    strides=(0.11, 0.05),
    turnover=(0.005, 0.002),
    death_steps=range(2, 15, 3),
    cell_steps=(0,),
    birth_rate=0.022,
    extra_misses=(2.7, 1.2),
)

# The general family, where a call gives a signal in several polarizations. A waveform costs fifty polynomials or more,
# and a move ten waveforms. So steps are few and long, and signals are used again. Holes take a tenth of the templates,
# which is why they are filled early.
ORIENTED = Schedule(
    scatter_spacing=1.15,
    scatter_leaves=0.01,
    steps=12,
    signals_per_template=(24, 40),
    source_share=0.25,
    strides=(0.7, 0.17),
    momentum=0.3,
    extra_misses=(2.5, 0.9),
    birth_rate=0.06,
    birth_spacing=1.0,
    turnover=(0.03, 0.03),
    death_steps=range(3, 10, 2),
    cell_steps=(0, 3, 6, 9),
    cell_miss_share=0.8,
    remembered_per_template=20,
    hunt=Hunt(signals_per_template=10, fewest_signals=10_000, pushed_on=0.55, filled_depth=0.86, last_holes=1 / 1000),
    hunt_steps=(2, 5, 7, 9),
    left_to_holes=1.7,
)

# The general family, where each signal takes a call. It draws a quarter as many, which calls for shorter strides. With
# no faint orientations, it has far fewer holes.
GENERAL = replace(
    ORIENTED,
    scatter_leaves=0.04,
    signals_per_template=(6, 7),
    fewest_signals=500,
    strides=(0.4, 0.15),
    extra_misses=(2, 0.8),
    birth_rate=0.04,
    closing_misses=8,
    remembered_per_template=30,
    hunt=replace(
        ORIENTED.hunt,
        signals_per_template=3,
        fewest_signals=1500,
        pushed_per_template=0.3,
        further_pushed=60,
        repeats_remembered=False,
    ),
    hunt_steps=(2, 7),
    left_to_holes=1.0,
)
