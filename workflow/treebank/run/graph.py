"""The tasks of a plan, with what each needs and what it will cost."""

import numpy as np

from treebank_core.matching.recovery import chirp_mass_reach
from treebank_core.space.cubes import chirp_mass_range
from treebank_core.space.region import overlap

from ..config.problem import Problem
from . import costs
from .merge import MergeTask
from .stages import PLAN, CoverTask, FavorTask, GatherTask, GrowTask, MeasureTask, Plan, Strips, Task


def tasks(problem: Problem, plan: Plan) -> list[Task]:
    """Return the tasks between the plan and the merge, each after all that it needs."""
    subtrees: list[Task] = [
        GrowTask(
            name=f"grow_{at:05d}",
            bud=plan.buds.select([at]),
            tree_estimate=plan.tree_estimate,
            **costs.grow(problem, size),
        )
        for at, size in enumerate(plan.subtree_leaves)
    ]
    if problem.config.bank.placement == "centers":
        return subtrees

    strips, near = plan.strips, _neighbors(problem, plan.strips)
    order = sorted(range(len(strips)), key=lambda at: _turn(strips, at))
    rank = np.argsort(order)
    covers = [
        CoverTask(
            name=f"cover_{at:05d}",
            needs=("gather", *(f"cover_{other:05d}" for other in near[at] if rank[other] < rank[at])),
            number=at,
            strips=strips,
            **costs.cover(problem, strips.templates[at]),
        )
        for at in order
    ]
    needs_all = tuple(f"cover_{at:05d}" for at in range(len(strips)))
    favors = [FavorTask(name="favor", needs=needs_all, **costs.GATHER)] if problem.spends_on_sources else []
    measures = [
        MeasureTask(
            name=f"measure_{at:05d}",
            needs=("gather", *(f"cover_{other:05d}" for other in near[at]), *(task.name for task in favors)),
            number=at,
            strips=strips,
            **costs.measure(problem, strips.templates[at], len(strips.of_zone(strips.zone[at]))),
        )
        for at in range(len(strips))
    ]
    gather = GatherTask(name="gather", needs=(PLAN.name, *(task.name for task in subtrees)), **costs.GATHER)
    return [*subtrees, gather, *covers, *favors, *measures]


def merge_task(problem: Problem, plan: Plan) -> Task:
    """Return the last task."""
    optimized = problem.config.bank.placement == "optimized"
    needs = (PLAN.name, *(task.name for task in tasks(problem, plan) if not (optimized and task.stage == "grow")))
    return MergeTask(name="merge", needs=needs, **costs.merge(plan.templates + len(problem.given.kept)))


def _turn(strips: Strips, number: int) -> tuple[int, int, int]:
    """Zones go by falling match, and in each the even strips go before the odd.

    The strips at either end are thin, where the tree's estimate is low. They take longest, so they go first.
    """
    own = strips.of_zone(strips.zone[number])
    return strips.zone[number], (number - own[0]) % 2, min(number - own[0], own[-1] - number)


def _neighbors(problem: Problem, strips: Strips) -> list[list[int]]:
    """List for each strip itself, those beside it in its zone, and those of other zones that a match can reach."""
    zones = [chirp_mass_range(zone.region) for zone in problem.zones]
    low, high = np.array([overlap(zones[zone], ends) for zone, ends in zip(strips.zone, strips.ends, strict=True)]).T
    lowest, highest = chirp_mass_reach(problem.model, low)[0], chirp_mass_reach(problem.model, high)[1]
    reaches = (lowest[:, None] <= high) & (low <= highest[:, None])
    beside = np.abs(np.subtract.outer(*[np.arange(len(strips))] * 2)) <= 1
    near = np.where(strips.zone[:, None] == strips.zone, beside, reaches | reaches.T)
    return [np.flatnonzero(row).tolist() for row in near]
