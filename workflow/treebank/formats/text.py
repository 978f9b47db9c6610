"""Tables of numbers in text, as people and spreadsheets save them.

The separator is the one that cuts the most numbers out of a sample of lines. The decimal mark is the one that
those numbers show beyond doubt, and the other mark then groups thousands wherever it could.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ..disk.reading import decode
from ..errors import InputError
from .sniffing import content

_SAMPLE = 1000  # lines
_LONGEST_LINE = 100_000  # under the csv module's own limit
# In a tie the first wins, so that "10,5 1,2e-23" is two numbers with decimal commas.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces", ",": "commas"}
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average", "median"}
_COMMENT = re.compile(r'\s*"?(?:#(?![A-Z/0]+[!?]|N/A)|%|//|!|```)+')  # but not a spreadsheet's #REF!
_END_COMMENT = re.compile(r"\s(?:#(?![A-Z/0]+[!?]|N/A)|//)")
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:[.,' ]\d{3}(?!\d))*(?:,\d+|\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)", re.I | re.A
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?![\deEdD])")
_REAL = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?|nan|inf)"
# A complex number, or a few real ones, in brackets: a cell of its own.
_VALUES = rf"\( *(?:[+-]?{_REAL} *[+-] *)?[+-]?{_REAL}[ij] *\)|[(\[] *[+-]?{_REAL}(?:[, ]+[+-]?{_REAL})+ *[)\]]"
# A unit in brackets stays with its name.
_WORD = re.compile(rf'"[^"]*"|(?:{_VALUES})(?!\S)|\S+(?: +(?!{_VALUES})(?:\([^)]*\)|\[[^\]]*\]))?')
# NumPy writes every cell of a table so, if one column is complex.
_REAL_AS_COMPLEX = re.compile(rf"\(([+-]?{_REAL})[+-]0(?:\.0*)?(?:e[+-]0+)?j\)")
_UNIT_WORD = re.compile(r"[^\W_]+|[\u2609\u2299]")
_DIMENSION = re.compile(r"(?:per|rt|root|sqrt)?hz|hertz|m?_?(?:sun|sol|solar|odot)|solmass|mo|kg|[\u2609\u2299]")
_UNIT = re.compile(
    _DIMENSION.pattern + r"|[0125]|m|mass(?:es)?|strain|per|rt|root|sqrt|s|sec(?:onds?)?|gps|[kmg]pc|rad(?:ians?)?"
    r"|deg(?:rees?)?|dimensionless|unitless|units?|none|n|a|na|in|\u00b2|\u00bd"
)
_PLAIN = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\u2212": "-", "\u2013": "-", "\u2019": "'"}
) | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # full-width forms


@dataclass(frozen=True)
class TextTable:
    """A text file's lines, and how to read them."""

    path: Path
    lines: list[str]
    separator: str
    decimal: str
    mixed: bool  # whether some numbers have the other decimal mark

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a file, and detect its separator and decimal mark."""
        lines = decode(content(path)).translate(_PLAIN).split("\n")
        if max(map(len, lines)) > _LONGEST_LINE:
            raise InputError(f"{path} has a line of over {_LONGEST_LINE:,} characters; write one row to a line")
        lines = [_REAL_AS_COMPLEX.sub(r"\1", line) if "j)" in line else line for line in lines]
        filled = [line for line in lines if line and not _COMMENT.match(line)]
        sample = filled[:: len(filled) // _SAMPLE + 1]
        numbers = {separator: _numbers(sample, separator) for separator in _SEPARATORS}
        separator = max(numbers, key=lambda separator: len(numbers[separator]))
        return cls(path, lines, separator, *_decimal_mark(path, numbers[separator]))

    def describe(self) -> str:
        """Say what was detected."""
        return f"text with {_SEPARATORS[self.separator]}" + " and decimal commas" * (self.decimal == ",")

    def rows(self, after: int = 0) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the cells of each line past a given one that is neither empty nor a comment."""
        for number in range(after, len(self.lines)):
            line = self.lines[number]
            if not _COMMENT.match(line) and any(cells := _cells(line, self.separator)):
                yield number + 1, cells

    def first_numbers(self) -> tuple[int, list[str]]:
        """Return the first row that is mostly numbers; with none, a line number past the end and no cells."""
        for number, cells in self.rows():
            filled = [cell for cell in cells if cell]
            numbers = [cell for cell in filled if is_number(cell)]
            # With half of it numbers, "Run 4" is a title, and "n/a 1e-23" is a row to complain of.
            benefit = is_number(filled[0]) or any("e" in cell.lower() for cell in numbers)
            if 2 * len(numbers) + benefit > len(filled):
                return number, cells
        return len(self.lines) + 1, []

    def headings(self, before: int) -> Iterator[tuple[int, list[str]]]:
        """Yield the lines above a given one, nearest first, as rows that may name columns. Comments count."""
        for number in range(before - 1, 0, -1):
            line = self.lines[number - 1]
            mark = _COMMENT.match(line)
            if any(cells := _cells(line[mark.end() :] if mark else line, self.separator)):
                yield number, cells
                if len(cells) == 1:  # NumPy's header is typed by hand, often with another separator
                    yield number, _cells(cells[0], "," if "," in cells[0] else " ")

    def number(self, cell: str) -> float | None:
        """Return the number in a cell, if it holds one."""
        if not _NUMBER.fullmatch(cell):
            return None
        if (grouped := _GROUPED.match(cell)) and (grouped[1] != self.decimal or {".", ","} <= set(cell)):
            if self.mixed and grouped[1] in ".," and grouped.end() == len(cell):
                raise InputError(
                    f"{self.path} has both decimal points and decimal commas, so {cell!r} is ambiguous; use only one"
                )
            cell = grouped[0].replace(grouped[1], "") + cell[grouped.end() :]
        try:
            return float(cell.replace(",", ".").lower().replace("d", "e"))
        except ValueError:
            return None

    def bad_line(self, number: int, fault: str) -> InputError:
        """Return the error for a line, which it quotes."""
        return InputError(f"{self.path}, line {number} ({self.lines[number - 1].strip()[:200]!r}): {fault}")

    def check_row(self, number: int, cells: list[str], width: int) -> None:
        """Refuse a row that has more or fewer cells than the table has columns, or that sums the others up."""
        if cells[0].lower().rstrip(":") in _SUMMARIES:
            raise self.bad_line(number, "it sums up the other rows; remove it")
        if len(cells) < width and self.lines[number - 1].count('"') % 2:
            raise self.bad_line(number, "a quoted cell runs on to the next line; keep each row on one line")
        if len(cells) < width or any(cells[width:]):
            raise self.bad_line(
                number,
                f"it has {len(cells)} of {width} columns, read as {self.describe()}; "
                "mend the row, or put # before it if it is not data",
            )


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell))


def are_units(cells: list[str]) -> bool:
    """Tell whether cells hold only units, or only dashes, as a row under a header may."""
    text = " ".join(cells).lower()
    if not (words := _UNIT_WORD.findall(text)):
        return any(mark in text for mark in "-=[")
    return all(map(_UNIT.fullmatch, words)) and any(map(_DIMENSION.fullmatch, words))


def trimmed(cells: list[str]) -> list[str]:
    """Drop the empty cells that end a row."""
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def _cells(line: str, separator: str) -> list[str]:
    if '"' not in line:
        line = _END_COMMENT.split(line, maxsplit=1)[0]
    if separator == " ":
        cells = _WORD.findall(line)
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().strip("\"'") for cell in cells]


def _numbers(lines: list[str], separator: str) -> list[str]:
    """Return the numbers in those lines that a separator cuts evenly into at least two."""
    rows = [trimmed(_cells(line, separator)) for line in lines]
    numbers = [[cell for cell in row if is_number(cell)] for row in rows]
    kept = [(row, found) for row, found in zip(rows, numbers, strict=True) if len(found) > 1]
    # Tabs that only line columns up leave a varying number of empty cells, and are mere spaces.
    ragged = len({len(row) for row, _ in kept}) > 1 and len({len(found) for _, found in kept}) == 1
    if separator == "\t" and ragged and all(len(found) == sum(map(bool, row)) for row, found in kept):
        return []
    return [cell for _, found in kept for cell in found]


def _decimal_mark(path: Path, numbers: list[str]) -> tuple[str, bool]:
    sure = [cell[grouped.end() :] if (grouped := _GROUPED.match(cell)) else cell for cell in numbers]
    points, commas = (sum(mark in cell for cell in sure) for mark in ".,")
    if not points and not commas and (cell := next((cell for cell in numbers if "," in cell), None)):
        raise InputError(
            f"{path}: in {cell!r} the comma may be a decimal mark or may group thousands; "
            "write the numbers with decimal points and no grouping"
        )
    return "," if commas > points else ".", bool(points and commas)
