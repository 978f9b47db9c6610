"""The last task of a build, which joins the other tasks' templates, gives them cells, and sorts them.

It reads one result at a time and works on one piece of the bank at a time. The rest waits on the disk.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from treebank_core.arrays import Array
from treebank_core.placement.cover import Placement
from treebank_core.placement.favor import Offer
from treebank_core.placement.repair import Measurement
from treebank_core.space.binaries import Binaries
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.tree.assign import in_single_precision
from treebank_core.tree.growth import Cells, aligned_paths

from ..config.problem import Problem
from ..disk.sorting import Sorted, keyed, repeats
from ..disk.spool import Columns, Spool, in_pieces
from .cells import Piece, Placed, with_cells
from .records import from_arrays, to_arrays
from .stages import Density, Plan, Results, Task, of_kind, result_type


@dataclass(frozen=True)
class Merged:
    """The bank."""

    rows: Sorted  # the arrays of `Piece`s, in the order of `bank.hdf`
    examples: Binaries  # new templates, among which each column that any new one fills is filled
    for_sources: int  # how many templates are for the likely sources
    samples: list[Measurement]  # each tile's; none for centers


@dataclass(frozen=True, kw_only=True)
class MergeTask(Task):
    """Join the templates. The result is not checkpointed, but written as the bank."""

    scratch: Path = Path()  # a folder with room for the bank

    def run(self, problem: Problem, inputs: Results) -> Merged:
        samples: list[Measurement] = []
        if problem.config.bank.placement == "centers":
            pieces = _centers(problem, inputs)
        else:
            (density,), placed = of_kind(Density, inputs), self._placed(problem, inputs, samples)
            pieces = with_cells(problem, density.leaves, placed, _doubles(placed, len(problem.given.kept)))
        examples = [Binaries.join()]

        def to_sort(piece: Piece) -> Columns:
            binaries, number, kept = piece.placed.binaries, piece.placed.number, len(problem.given.kept)
            examples[0] = _examples(Binaries.join(examples[0], _examples(binaries[number >= kept])))
            stays = number < kept * problem.config.bank.keep_rows  # and so comes before any chirp mass
            return keyed(to_arrays(piece), np.where(stays, number - kept, binaries.chirp_mass), number)

        rows = Sorted(self.scratch, map(to_sort, pieces))
        return Merged(rows, examples[0], sum(len(offer.binaries) for offer in of_kind(Offer, inputs)), samples)

    def _placed(self, problem: Problem, inputs: Results, samples: list[Measurement]) -> Spool:
        """Return the kept templates and then every task's, and add the tiles' measurements to `samples`."""
        kept, placed = problem.given.kept, Spool(self.scratch)

        def add(binaries: Binaries, f_lower: Array) -> None:
            placed.add(to_arrays(Placed(binaries, f_lower, len(placed) + np.arange(len(binaries)))))

        add(kept.binaries, kept.f_lower)
        for result in (inputs[name] for name in inputs if result_type(name) in (Placement, Offer, Measurement)):
            add(result.binaries, result.f_lower)
            samples += [result] * isinstance(result, Measurement)
        # Templates outside the region may cover it, but some cell must hold it.
        if len(placed) == len(kept) and not problem.region.contains(kept.binaries).any():
            one = uniform_in_log_mass(problem.region, 1, self.rng(problem))
            add(one, problem.models.start_frequency(one))
        return placed


def _centers(problem: Problem, inputs: Results) -> Iterator[Piece]:
    """Yield a template at the center of each leaf. Their numbers are in the tree's order."""
    subtrees = chain([next(of_kind(Plan, inputs)).leaves], of_kind(Cells, inputs))
    for leaves in in_pieces({"bounds": each.bounds, "path": each.path} for each in subtrees):
        centers = problem.tree.centers(leaves["bounds"])
        yield Piece(Placed(centers, problem.model.start_frequency(centers), aligned_paths(leaves["path"])), **leaves)


def _doubles(placed: Spool, kept: int) -> Array:
    """Return the numbers of the new templates that a pipeline could not tell from an earlier one."""
    pieces = (from_arrays(Placed, piece) for piece in placed.pieces())
    names = list(from_arrays(Placed, dict.fromkeys(placed.names, np.empty(0))).binaries.columns)
    found = repeats(placed.folder, ((piece.number, in_single_precision(piece.binaries, names)) for piece in pieces))
    return found[found >= kept]


def _examples(binaries: Binaries) -> Binaries:
    """Return for each column the first binary that fills it."""
    return binaries[[int(rows[0]) for column in binaries.columns.values() if len(rows := np.flatnonzero(column))]]
