"""Sorting a table that is too long for memory, and finding the rows that it has twice."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from treebank_core.arrays import Array

from . import spool
from .spool import Columns, Spool, in_pieces, joined, length, taken

_KEY, _TIE = "sorted by", "then by"  # no column of a bank has a space in its name
_MARKS = 1000  # keys of each piece that stay in memory; a piece is read at most one such step too far
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, which spreads near numbers far apart


def keyed(columns: Columns, key: Array, tie: Array) -> Columns:
    """Return rows for `Sorted`, which orders them by `key`, and then by a `tie` that no two of one key share."""
    return columns | {_KEY: key, _TIE: tie}


class Sorted:
    """The rows of some `keyed` tables. Each piece is sorted as it is written, and they are merged as they are read."""

    def __init__(self, folder: Path, parts: Iterable[Columns]) -> None:
        self._spool, self._step = Spool(folder), max(spool.PIECE_ROWS // _MARKS, 1)
        self._written: list[tuple[range, Array]] = []  # each piece's rows, and its key at every step
        for piece in in_pieces(parts):
            piece, start = taken(piece, np.argsort(piece[_KEY])), len(self._spool)
            self._spool.add(piece)
            self._written.append((range(start, len(self._spool)), piece[_KEY][:: self._step].copy()))

    def __len__(self) -> int:
        return len(self._spool)

    def drain(self) -> Iterator[Columns]:
        """Yield the rows in order, about a piece at a time and never parting those of one key. This works once."""
        if self._written:
            stride, done = spool.PIECE_ROWS // self._step, [0] * len(self._written)
            ends = np.unique(np.sort(np.concatenate([marks for _, marks in self._written]))[stride::stride])
            for end in (*ends, None):
                if parts := list(self._under(end, done)):
                    piece = joined(parts)
                    del parts
                    piece = taken(piece, np.lexsort((piece.pop(_TIE), piece.pop(_KEY))))
                    yield piece
        self._spool.close()

    def _under(self, end: Array | None, done: list[int]) -> Iterator[Columns]:
        """Yield each piece's next rows with a key under `end`, and count them as `done`."""
        for number, (rows, marks) in enumerate(self._written):
            if some := rows[done[number] : None if end is None else np.searchsorted(marks, end) * self._step]:
                part = self._spool.read(some)
                part = taken(part, slice(None if end is None else np.searchsorted(part[_KEY], end)))
                done[number] += length(part)
                if length(part):
                    yield part


def repeats(folder: Path, parts: Iterable[tuple[Array, Array]]) -> Array:
    """Given rows' numbers and (N, any) values, list in order those that equal a row of a lower number."""

    def mixed(numbers: Array, values: Array) -> Columns:
        bits = (values.astype(float) + 0.0 if values.dtype.kind == "f" else values).view(np.uint64)  # -0 becomes 0
        key = np.zeros(len(bits), np.uint64)
        for column in bits.T:
            key = (key ^ column) * _MIXER
            key ^= key >> np.uint64(32)
        return keyed({"number": numbers, "values": values, "mixed": key}, key, numbers)

    found = [np.empty(0, np.int64)]
    for piece in Sorted(folder, (mixed(*part) for part in parts)).drain():
        same = piece["mixed"][1:] == piece["mixed"][:-1]
        alike = taken(piece, np.append(same, False) | np.append(False, same))
        found.append(np.delete(alike["number"], np.unique(alike["values"], axis=0, return_index=True)[1]))
    return np.sort(np.concatenate(found))
