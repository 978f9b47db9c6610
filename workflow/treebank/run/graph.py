"""The tasks of a plan, with what each needs and what it will cost."""

import numpy as np

from treebank_core.arrays import Array
from treebank_core.matching.recovery import chirp_mass_reach
from treebank_core.placement.tiling import Tiling

from ..config.problem import Problem
from . import costs
from .merge import MergeTask
from .stages import PLAN, CoverTask, FavorTask, GatherTask, GrowTask, MeasureTask, Plan, SampleTask, Task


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

    tiles, measured, total = plan.tiles, plan.measured, plan.tiles.templates.sum()
    names, near = [f"cover_{at:05d}" for at in range(len(tiles))], _neighbors(problem, tiles, tiles)
    # Zones go by falling match. In each, the even slabs are covered first, all at once, and the odd ones around them.
    order = np.lexsort((-tiles.slab, tiles.slab % 2, tiles.zone))
    rank = np.argsort(order)

    covers = [
        CoverTask(
            name=names[at],
            needs=("gather", *(names[other] for other in near[at] if rank[other] < rank[at])),
            number=at,
            row=tiles.select([at]),
            others=total - tiles.templates[at],
            source_weight=float(plan.source_weights[at]),
            **costs.cover(problem, tiles.templates[at]),
        )
        for at in order.tolist()
    ]
    favors = [FavorTask(name="favor", needs=tuple(names), **costs.GATHER)] if problem.spends_on_sources else []
    in_zone, measures = np.bincount(measured.zone), []
    for at, others in enumerate(_neighbors(problem, measured, tiles)):
        favored = favors if plan.source_weights[others].any() else []  # the others need not wait for every tile
        measures.append(
            MeasureTask(
                name=f"measure_{at:05d}",
                needs=("gather", "sample", *(names[other] for other in others), *(task.name for task in favored)),
                number=at,
                row=measured.select([at]),
                **costs.measure(problem, measured.templates[at], in_zone[measured.zone[at]]),
            )
        )
    gather = GatherTask(name="gather", needs=(PLAN.name, *(task.name for task in subtrees)), **costs.GATHER)
    sample = SampleTask(name="sample", needs=("gather",), tiles=measured, **costs.GATHER)
    return [*subtrees, gather, sample, *covers, *favors, *measures]


def merge_task(problem: Problem, plan: Plan, graph: list[Task]) -> MergeTask:
    """Return the last task, given all the others."""
    optimized = problem.config.bank.placement == "optimized"
    needs = (PLAN.name, *(task.name for task in graph if not (optimized and task.stage == "grow")))
    return MergeTask(name="merge", needs=needs, **costs.merge(plan.templates, len(problem.given.kept)))


def _neighbors(problem: Problem, some: Tiling, tiles: Tiling) -> list[Array]:
    """List for each of some tiles those that touch it in its zone, and those of other zones that a match can reach."""
    lowest = chirp_mass_reach(problem.model, some.chirp_mass[:, 0])[0]
    highest = chirp_mass_reach(problem.model, some.chirp_mass[:, 1])[1]
    near: list[list[Array]] = [[] for _ in range(len(some))]
    for zone in np.unique(tiles.zone):
        own = tiles.of_zone(zone)
        ends, chirps = tiles.ends[own], tiles.chirp_mass[own]
        tops, bottoms = np.maximum.accumulate(chirps[:, 1]), np.minimum.accumulate(chirps[::-1, 0])[::-1]
        touching = np.searchsorted(ends[:, 1], some.ends[:, 0]), np.searchsorted(ends[:, 0], some.ends[:, 1], "right")
        reached = np.searchsorted(tops, lowest), np.searchsorted(bottoms, highest, "right")
        for found, span in zip(near, np.where(some.zone == zone, touching, reached).T, strict=True):
            found.append(own[slice(*span)])
    return list(map(np.concatenate, near))
