"""The bank as CSV: a header, then a row for each template, with every digit of every number."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from treebank_core.arrays import Array
from treebank_core.space.coordinates import COORDINATES
from treebank_core.space.parameters import BASIC

from ..disk.writing import replacing
from ..errors import InputError
from .columns import BOOKKEEPING

_PLAIN = ("template_id", *BASIC, "f_lower", "template_duration", "approximant")
_HEADER = ",".join([*_PLAIN, *(f"{end}_{axis}" for end in ("cell_min", "cell_max") for axis in COORDINATES)])
_CHUNK = 20_000  # rows
_NAME = re.compile(rb"[A-Za-z][\w.:<>+-]*")  # a kept template's approximant is whatever its bank said
_TEXT = re.compile(r"[\w/][\w .:/<>+-]*")  # of a fixed parameter: no formula to a spreadsheet, and no separator


def write_csv(path: Path, pieces: Iterable[Mapping[str, Array]]) -> None:
    """Write a bank, given a piece after another, whole or not at all."""
    with replacing(path) as partial, partial.open("w", encoding="ascii") as file:
        for number, columns in enumerate(pieces):
            header, cells = _table(path, columns)
            file.write(header * (number == 0))
            for start in range(0, len(cells[0]), _CHUNK):
                chunks = (cell[start : start + _CHUNK] for cell in cells)
                texts = (map(bytes.decode if chunk.dtype.kind == "S" else str, chunk.tolist()) for chunk in chunks)
                file.writelines(",".join(row) + "\n" for row in zip(*texts, strict=True))


def _table(path: Path, columns: Mapping[str, Array]) -> tuple[str, list[Array]]:
    """Return the header and its columns. The hash is left out, as a spreadsheet would round it."""
    if odd := sorted(name for name in set(columns["approximant"].tolist()) if not _NAME.fullmatch(name)):
        raise InputError(
            f"{path}: a kept template names the approximant {odd[0].decode(errors='replace')!r}, which a spreadsheet "
            "would not read as one plain word; export this bank to .hdf"
        )
    for name, column in columns.items():
        if column.dtype.kind == "U" and not _TEXT.fullmatch(column[0]):
            raise InputError(
                f"{path}: {name} is {str(column[0])!r}, which a spreadsheet would not read as plain text; "
                "export this bank to .hdf"
            )
    cells = [*(columns[name] for name in _PLAIN), *columns["cell_min"].T, *columns["cell_max"].T]
    later = [name for name in columns if name not in _PLAIN and not BOOKKEEPING.fullmatch(name)]
    cells += [columns[name] for name in later]  # after the columns of format 1, which keep their places
    return ",".join([_HEADER, *later]) + "\n", cells


def is_export(path: Path) -> bool:
    """Tell whether a file begins with the header that treebank writes."""
    with path.open("rb") as file:
        return file.read(len(_HEADER)) == _HEADER.encode()
