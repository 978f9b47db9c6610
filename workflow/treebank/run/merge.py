"""The last task of a build, which joins the other tasks' templates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from treebank_core.arrays import Array
from treebank_core.placement.cover import Placement
from treebank_core.placement.favor import Offer
from treebank_core.placement.repair import Measurement
from treebank_core.space.binaries import Binaries
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.tree.assign import assign_cells, distinct

from ..config.problem import Problem
from .stages import Density, Results, Task, joined_leaves, of_kind


@dataclass(frozen=True)
class Merged:
    """The bank, in no order."""

    binaries: Binaries  # the new templates
    f_lower: Array  # (N,): where they start, in Hz
    for_sources: int  # how many of them are for the likely sources
    # Works out the (N, 2, 3) bounds and the path in the tree of each kept template's cell, and then of each new one's.
    cells: Callable[[], tuple[Array, Array]]
    samples: list[Measurement]  # each tile's; none for centers


class MergeTask(Task):
    """Join the templates. The result is not checkpointed, but written as the bank."""

    def run(self, problem: Problem, inputs: Results) -> Merged:
        if problem.config.bank.placement == "centers":
            leaves = joined_leaves(inputs)
            centers = problem.tree.centers(leaves.bounds)
            return Merged(centers, problem.model.start_frequency(centers), 0, lambda: (leaves.bounds, leaves.path), [])
        placed = [each for each in inputs.values() if isinstance(each, Placement | Offer | Measurement)]
        kept, region, (density,) = problem.given.kept.binaries, problem.region, of_kind(Density, inputs)
        new, inside = Binaries.join(*(each.binaries for each in placed)), region.contains(kept)
        f_lower = np.concatenate([each.f_lower for each in placed])
        if len(rows := distinct(new, kept)) < len(new):
            new, f_lower = new[rows], f_lower[rows]
        if not len(new) and not inside.any():  # templates outside the region cover it, but some cell must hold it
            new = uniform_in_log_mass(region, 1, self.rng(problem))
            f_lower = problem.models.start_frequency(new)
        whole = Binaries.join(kept, new) if len(kept) else new
        cells = partial(assign_cells, region, density.leaves, whole, np.append(inside, np.ones(len(new), bool)))
        for_sources = sum(len(offer.binaries) for offer in of_kind(Offer, inputs))
        return Merged(new, f_lower, for_sources, cells, list(of_kind(Measurement, inputs)))
