"""How long placement works, and in what steps. That depends on what a family's waves cost."""

from dataclasses import dataclass, replace
from typing import Self

_STEP_POWER = 0.8  # steps grow as this power of the effort


@dataclass(frozen=True)
class Schedule:
    """The defaults are for waves that cost about a microsecond. A pair is for the first step and for the last."""

    scatter_spacing: float = 1.25  # in mismatches; random templates this far apart number a little under a relaxed bank
    scatter_leaves: float = 0.05  # the share of signals that may still be further than that from every template

    steps: int = 32
    signals_per_template: tuple[float, float] = (9, 30)
    remembered_per_template: int = 0  # nearly missed signals, which pull again in later steps
    strides: tuple[float, float] = (0.24, 0.05)
    momentum: float = 0.5
    extra_misses: tuple[float, float] = (4, 1.2)  # long strides shake the templates, so more misses are let pass
    birth_rate: float = 0.027  # templates born in a step, per template, for each factor e by which misses are too many
    birth_spacing: float = 2.0  # in mismatches, between those of one step
    turnover: tuple[float, float] = (0.03, 0.003)  # the least share of templates that die in a step of deaths
    death_steps: range = range(2, 27, 2)
    cell_steps: tuple[int, ...] = (4, 18)  # at which the templates' cells are drawn anew
    cell_miss_share: float = 0.48  # misses aimed at in those cells, as a share of what the promise allows
    hunt_steps: tuple[int, ...] = ()  # after which holes are filled, so that those templates settle with the rest
    left_to_holes: float = 1.0  # the factor on misses that is let pass while holes are still being found

    extra_effort: float = 2.0  # for the tiles that are worth it
    lays_lattice: bool = True  # which takes waves whose phases can be added to

    hunted_per_template: float = 30  # fresh signals among which a hunt for holes begins
    fewest_hunted: int = 60_000
    filled_depth: float = 0.8  # holes nearly too deep are filled too, as the hunt may not have reached their bottom
    climbers_kept: float = 0.7  # the share that goes on after each stride of a hunt, the deepest first
    last_holes: float = 0.0  # for each template, the holes that the last hunt may find and fill

    def with_effort(self, effort: float) -> Self:
        """Return a schedule that takes about so many times as long: more steps, and in the end more signals in each."""
        deaths, longer = self.death_steps, effort**_STEP_POWER
        first, last = self.signals_per_template
        return replace(
            self,
            steps=round(self.steps * longer),
            signals_per_template=(first, last * (effort / longer) ** 1.5),
            death_steps=range(deaths.start, round(deaths.stop * longer), deaths.step),
            cell_steps=tuple(round(step * longer) for step in self.cell_steps),
            hunt_steps=tuple(round(step * longer) for step in self.hunt_steps),
        )
