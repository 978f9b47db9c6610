"""Tables that are too long for memory: they wait in a file without a name, and are worked on a piece at a time."""

import tempfile
import weakref
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from treebank_core.arrays import Array

from .writing import write_failure

Columns = dict[str, Array]  # each has a row for each row of the table

# Work on a piece takes some 300 MB. Smaller ones would save little beside the libraries, and a signal would more often
# have to be sought in two of them.
PIECE_ROWS = 500_000


def spans(rows: range) -> list[range]:
    """Cut some rows into pieces."""
    return [rows[start : start + PIECE_ROWS] for start in range(0, len(rows), PIECE_ROWS)]


def length(columns: Mapping[str, Array]) -> int:
    """Return a table's number of rows."""
    return len(next(iter(columns.values())))


def taken(columns: Mapping[str, Array], rows: Array | slice) -> Columns:
    """Return some of a table's rows."""
    return {name: column[rows] for name, column in columns.items()}


def joined(parts: Sequence[Columns]) -> Columns:
    """Put tables end to end. A column is zero in those that lack it."""
    like = {name: column for part in parts for name, column in part.items()}

    def column(part: Columns, name: str) -> Array:
        return part[name] if name in part else np.zeros((length(part), *like[name].shape[1:]), like[name].dtype)

    return parts[0] if len(parts) == 1 else {name: np.concatenate([column(p, name) for p in parts]) for name in like}


def in_pieces(parts: Iterable[Columns]) -> Iterator[Columns]:
    """Yield the rows of some tables in full pieces, and then the rest."""
    waiting: list[Columns] = []
    room = PIECE_ROWS
    for part in parts:
        while length(part) >= room:
            piece, part = joined([*waiting, taken(part, slice(room))]), taken(part, slice(room, None))
            waiting, room = [], PIECE_ROWS
            yield piece
        if length(part):
            waiting.append(part)
            room -= length(part)
    if waiting:
        yield joined(waiting)


class Spool:
    """A table on the disk of a folder. The system frees its room when it is let go, or when the process is killed."""

    def __init__(self, folder: Path, parts: Iterable[Columns] = ()) -> None:
        self.folder = folder
        try:
            self._file = tempfile.TemporaryFile(prefix=".partial-", dir=folder, buffering=0)  # noqa: SIM115
        except OSError as error:
            raise write_failure(folder, error) from None
        self._close = weakref.finalize(self, self._file.close)
        self._starts, self._bytes = [0], 0  # the first row of each part that was added, and of the next
        self._layouts: list[dict[str, tuple[int, np.dtype[Any], tuple[int, ...]]]] = []  # place, type, shape of a row
        self.names: set[str] = set()  # of the columns that any part has
        for part in parts:
            self.add(part)

    def __len__(self) -> int:
        return self._starts[-1]

    def add(self, columns: Columns) -> None:
        """Append some rows."""
        if not length(columns):
            return
        layout = {}
        try:
            self._file.seek(self._bytes)
            for name, column in columns.items():
                layout[name] = self._bytes, column.dtype, column.shape[1:]
                left = np.ascontiguousarray(column).reshape(-1).view(np.uint8).data
                self._bytes += len(left)
                while left:  # a disk that is nearly full takes a part, and only then fails
                    left = left[self._file.write(left) :]
        except OSError as error:
            raise write_failure(self.folder, error) from None
        self._layouts.append(layout)
        self.names |= layout.keys()
        self._starts.append(len(self) + length(columns))

    def read(self, rows: range) -> Columns:
        """Return one or more consecutive rows."""
        first, last = (bisect_right(self._starts, row) - 1 for row in (rows[0], rows[-1]))
        return joined([self._of_part(number, rows) for number in range(first, last + 1)])

    def pieces(self) -> Iterator[Columns]:
        """Yield all rows, in order."""
        return map(self.read, spans(range(len(self))))

    def close(self) -> None:
        """Free the room on the disk now."""
        self._close()

    def _of_part(self, number: int, rows: range) -> Columns:
        start, stop = self._starts[number : number + 2]
        skipped, count, columns = max(rows.start - start, 0), min(rows.stop, stop) - max(rows.start, start), {}
        for name, (place, kind, shape) in self._layouts[number].items():
            columns[name] = np.empty((count, *shape), kind)
            self._file.seek(place + skipped * kind.itemsize * prod(shape))
            left = columns[name].reshape(-1).view(np.uint8).data
            while left:
                if not (got := self._file.readinto(left)):
                    raise write_failure(self.folder, OSError("a temporary file came back short"))
                left = left[got:]
        return columns
