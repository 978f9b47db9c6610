"""The curves in each kind of noise file. Every reader returns them all, and a few words on the layout."""

import io
import math
import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

import h5py
import numpy as np

from treebank_core.arrays import Array

from ..errors import InputError
from .sniffing import content, opened_hdf
from .tables import Field
from .text import TextTable, are_units, is_number, trimmed

_MOST_VALUES = 2**30  # in all the series of an HDF5 file
_OVER_ANY_NOISE = 1e-6  # and under any frequency of a band, in Hz
_FREQUENCY = re.compile(r"\W*(?:f|hz|freq[a-z]*)(?![a-z0-9])", re.I)
_NO_DATA = {"", "-", "na", "n/a", "#n/a", "null", "none"}


@dataclass(frozen=True, eq=False)
class Curve:
    """An ASD or a PSD, as a file has it."""

    name: str
    frequency: Array
    values: Array
    kind: str | None = None  # where the format fixes it
    is_instrument: bool = False  # whether the name is that of a detector
    note: str = ""
    lines: Array | None = None  # in a text file


def text_curves(path: Path) -> tuple[list[Curve], str]:
    """Read a column of frequencies, and a curve from every other column of numbers."""
    table = TextTable.read(path)
    first_line, first = table.first_numbers()
    if not first:
        raise InputError(f"{path} has no row of numbers; give two columns, frequency and ASD or PSD")
    names = _column_names(table, first_line, first)
    width = len(names) or max(len(trimmed(first)), min(len(first), 2))
    # An unnamed column under a heading is a row index. One bad cell must not make a column pass for words.
    top = [cells for _, cells in islice(table.rows(after=first_line - 1), 3)]
    columns = [
        at
        for at, cell in enumerate(first[:width])
        if (not names or names[at])
        and (cell.lower() in _NO_DATA or any(is_number(row[at]) for row in top if at < len(row)))
    ]
    if len(columns) < 2:
        raise table.bad_line(first_line, "it is not two numbers; give two columns, frequency and ASD or PSD")
    lines, numbers = _read_columns(table, first_line, width, columns)
    if not names and _lies_in_rows(numbers.T):
        return [Curve("", *numbers.T)], f"{table.describe()}, in two rows"
    by_column = dict(zip(columns, numbers, strict=True))
    frequency = by_column.pop(next((at for at in columns if names and _FREQUENCY.match(names[at])), columns[0]))
    if table.separator == "," and not names and width > 2:
        _refuse_split_decimals(table, first_line, first[:width])
    return [
        Curve(names[at] if names else f"column {at + 1}", frequency, values, lines=lines)
        for at, values in by_column.items()
    ], table.describe()


def _column_names(table: TextTable, first_line: int, first: list[str]) -> list[str]:
    """Return the nearest heading that has a name for each column, one of them for frequency. Units come last."""
    for _, cells in sorted(table.headings(first_line), key=lambda heading: are_units(heading[1])):
        names = trimmed(cells)
        if len(trimmed(first)) <= len(names) <= len(first) and any(map(_FREQUENCY.match, names)):
            return names
    return []


def _lies_in_rows(table: Array) -> bool:
    """Tell whether the frequencies are the first of a table's two rows. They dwarf any strain noise."""
    return len(table) == 2 and bool(
        _OVER_ANY_NOISE <= table[0, 1:].max() < np.inf and not _OVER_ANY_NOISE < table[1, 0] < np.inf
    )


def _read_columns(table: TextTable, first_line: int, width: int, columns: list[int]) -> tuple[Array, Array]:
    lines, numbers = array("q"), array("d")
    for line, cells in table.rows(after=first_line - 1):
        table.check_row(line, cells, width)
        lines.append(line)
        for at in columns:
            number = np.nan if cells[at].lower() in _NO_DATA else table.number(cells[at])
            if number is None:
                raise table.bad_line(
                    line, f"{cells[at]!r} is not a number in {table.describe()}; mend it, or put # before the line"
                )
            numbers.append(number)
    return np.array(lines), np.array(numbers).reshape(-1, len(columns)).T


def _refuse_split_decimals(table: TextTable, line: int, cells: list[str]) -> None:
    if not any("." in cell for cell in cells) and any(cell.strip("0").isdigit() for cell in cells[1:]):
        raise table.bad_line(
            line, "commas seem both to part the columns and to mark decimals; use semicolons, or decimal points"
        )


def npy_curves(path: Path) -> tuple[list[Curve], str]:
    """Read PyCBC's N x 2 array, or its transpose."""
    data = content(path)
    try:
        table = np.load(io.BytesIO(data), allow_pickle=False).astype(float, casting="same_kind")
    except (ValueError, TypeError, EOFError, MemoryError) as error:
        raise InputError(f"{path} is not an array of real numbers ({error}); save frequency and ASD or PSD") from None
    if table.ndim != 2 or min(table.shape) != 2:
        raise InputError(f"{path} has the shape {table.shape}; save N x 2 or 2 x N numbers, frequency and ASD or PSD")
    if _is_two_rows(table):
        return [Curve("", *table)], "NumPy array of 2 x N"
    return [Curve("", *table.T)], "NumPy array"


def _is_two_rows(table: Array) -> bool:
    return table.shape[1] > 2 or _lies_in_rows(table)


def xml_curves(path: Path) -> tuple[list[Curve], str]:
    """Read each instrument's series."""
    from .ligolw import read_series

    return [
        Curve(instrument, frequency, psd, "psd", is_instrument=bool(instrument))
        for instrument, frequency, psd in read_series(path)
    ], "LIGO_LW XML"


def hdf_curves(path: Path) -> tuple[list[Curve], str]:
    """Read the frequency series of PyCBC and gwpy and the estimates of a PyCBC workflow, or else plain arrays."""
    with opened_hdf(path) as file:
        names: list[str] = []
        file.visit(names.append)
        datasets = {name: item for name in names if isinstance(item := file[name], h5py.Dataset) and item.shape}
        series = {name: dataset for name, dataset in datasets.items() if _is_series(dataset)}
        if not series:
            return _plain_curves(path, datasets), "HDF5"
        _check_size(path, series.values())
        curves = []
        estimates: dict[str, list[h5py.Dataset]] = {}
        for name, dataset in series.items():
            if segment := re.fullmatch(r"(\w+)/psds/\d+", name):
                estimates.setdefault(segment[1], []).append(dataset)
            else:
                curves.append(Curve(name, _frequencies(path, dataset), dataset[...].astype(float)))
        scale = float(file.attrs.get("dynamic_range_factor", 1.0)) ** 2
        curves += [_harmonic_mean(path, instrument, segments, scale) for instrument, segments in estimates.items()]
    return curves, "HDF5"


def _is_series(dataset: h5py.Dataset) -> bool:
    return dataset.ndim == 1 and dataset.dtype.kind == "f" and any(key in dataset.attrs for key in ("delta_f", "dx"))


def _check_size(path: Path, arrays: Iterable[Any]) -> None:
    if sum(math.prod(array.shape) for array in arrays) > _MOST_VALUES:
        raise InputError(f"{path} holds over {_MOST_VALUES:,} values, the limit; save one average curve")


def _plain_curves(path: Path, datasets: dict[str, h5py.Dataset]) -> list[Curve]:
    """Read arrays of N x 2 or 2 x N, and columns with one of frequencies in their group, their table or one above."""
    arrays: dict[str, Any] = {}
    for name, dataset in datasets.items():
        arrays |= {f"{name}/{key}": Field(dataset, key) for key in dataset.dtype.names or ()} or {name: dataset}
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "fiu" and min(array.shape) > 1}
    tables = {name: array for name, array in arrays.items() if len(array.shape) == 2 and min(array.shape) == 2}
    columns = {PurePosixPath(name): array for name, array in arrays.items() if len(array.shape) == 1}
    axes = [name for name in columns if _FREQUENCY.match(name.name.removeprefix("sample_"))]
    pairs = {}
    for column in (name for name in columns if name not in axes and columns[name].dtype.kind == "f"):
        above = [
            axis for axis in axes if axis.parent in column.parents and columns[axis].shape == columns[column].shape
        ]
        if nearest := [axis for axis in above if len(axis.parts) == max(len(each.parts) for each in above)]:
            pairs[column] = nearest
    if not tables and not pairs:
        raise InputError(
            f"{path} has no frequency series: a real dataset with the attribute delta_f (PyCBC) or x0 and dx (gwpy), "
            "one of N x 2, or one beside `frequency` and of its length; save one, or give two columns of text"
        )
    _check_size(path, [*tables.values(), *(columns[name] for name in pairs)])
    curves = []
    for label, stored in tables.items():
        table = np.asarray(stored, float)
        curves.append(Curve(label, *(table if _is_two_rows(table) else table.T)))
    frequencies = {
        axis: np.asarray(columns[axis], float) for axis in {axis for each in pairs.values() for axis in each}
    }
    for column, (axis, *others) in pairs.items():
        if other := next((each for each in others if not np.array_equal(frequencies[each], frequencies[axis])), None):
            raise InputError(f"{path}: {column} may run along {axis} or {other}; put each curve in a group of its own")
        curves.append(Curve(str(column), frequencies[axis], np.asarray(columns[column], float)))
    return curves


def _frequencies(path: Path, dataset: h5py.Dataset) -> Array:
    attributes = dataset.attrs
    if (unit := attributes.get("xunit", "Hz")) not in ("Hz", b"Hz"):
        raise InputError(f"{path}: {dataset.name} runs along {unit!r}, not Hz; give a spectrum, such as its .psd()")
    step = attributes["delta_f" if "delta_f" in attributes else "dx"]
    return float(attributes.get("x0", 0.0)) + float(step) * np.arange(dataset.size)


def _harmonic_mean(path: Path, instrument: str, segments: list[h5py.Dataset], scale: float) -> Curve:
    """Average a detector's estimates as PyCBC does. A frequency that any of them lacks has no data."""
    frequency = _frequencies(path, segments[0])
    if not all(np.array_equal(frequency, _frequencies(path, segment)) for segment in segments):
        raise InputError(f"{path}: the estimates of {instrument} have different frequencies; save one average curve")
    with np.errstate(divide="ignore"):
        psd = len(segments) / sum(1 / segment[...].astype(float) for segment in segments) / scale
    note = f"harmonic mean of {len(segments)} estimates" * (len(segments) > 1)
    return Curve(instrument, frequency, np.asarray(psd), "psd", is_instrument=True, note=note)
