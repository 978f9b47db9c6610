"""The cells of an optimized bank, a piece at a time. They are those that `assign_cells` gives the whole bank.

The templates are parted on the disk by the tree's cuts, until those of a branch are few enough for memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.space.coordinates import binaries_to_coordinates
from treebank_core.tree.assign import Branch, places
from treebank_core.tree.growth import Cells

from ..config.problem import Problem
from ..disk import spool
from ..disk.sorting import repeats
from ..disk.spool import Spool, taken
from .records import from_arrays, to_arrays

_COORDINATES = "coordinates"  # a column beside those of `Placed`


@dataclass(frozen=True)
class Placed:
    """Some of a bank's templates, as their tasks gave them."""

    binaries: Binaries
    f_lower: Array  # (N,): where they start, in Hz
    number: Array  # (N,): of two that are alike, the lower goes first; a kept template's is its row among the kept

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(self.binaries[rows], self.f_lower[rows], self.number[rows])


@dataclass(frozen=True)
class Piece:
    """The same with their cells."""

    placed: Placed
    bounds: Array  # (N, 2, 3)
    path: Array


def with_cells(problem: Problem, leaves: Cells, placed: Spool, left_out: Array) -> Iterator[Piece]:
    """Yield the templates in a spool of `Placed`, but for some numbers, in no order. The spool is used up."""
    outside = np.flatnonzero(~problem.region.contains(problem.given.kept.binaries))

    def pieces(without: Array) -> Iterator[tuple[Placed, Array]]:
        for arrays in placed.pieces():
            piece = from_arrays(Placed, arrays)
            piece = piece[~np.isin(piece.number, without)]
            yield piece, binaries_to_coordinates(piece.binaries)

    inside = pieces(np.append(left_out, outside))
    empty = np.append(outside, repeats(placed.folder, ((piece.number, places(points)) for piece, points in inside)))
    root, others = Branch.root(problem.region, leaves), Spool(placed.folder)
    for piece, points in pieces(left_out):
        is_empty = np.isin(piece.number, empty)
        yield Piece(piece[is_empty], *root.cells(points[is_empty], np.empty(0, int)))
        others.add(to_arrays(piece[~is_empty]) | {_COORDINATES: points[~is_empty]})
    placed.close()
    yield from _within(root, others)


def _within(branch: Branch, placed: Spool) -> Iterator[Piece]:
    """Share a branch's cell among some templates, each at a place of its own. A leaf's are taken all at once."""
    if len(placed) > spool.PIECE_ROWS and not branch.is_leaf:
        cut = branch.cut()
        while not all(cut.is_clear_of(piece[_COORDINATES]) for piece in placed.pieces()):
            cut = cut.moved_up()
        sides = Spool(placed.folder), Spool(placed.folder)
        for piece in placed.pieces():
            is_left = piece[_COORDINATES][:, cut.axis] < cut.at
            sides[0].add(taken(piece, is_left))
            sides[1].add(taken(piece, ~is_left))
        del piece, is_left
        placed.close()
        for child, side in zip(branch.children(cut), sides, strict=True):
            # A side without a template goes to its sibling.
            yield from _within(child if all(sides) else replace(child, box=branch.box, path=branch.path), side)
    elif len(placed):
        arrays = placed.read(range(len(placed)))
        placed.close()
        yield Piece(from_arrays(Placed, arrays), *branch.cells(arrays[_COORDINATES], np.arange(len(placed))))
