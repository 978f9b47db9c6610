"""Anyone's list of binaries, be it a bank or injections: HDF5, LIGO_LW XML or text."""

import json
import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from treebank_core.coordinates import BINARY_COLUMNS, Array, coordinates_to_binaries

from ..checks import MOST_MASS_RATIO
from ..config import MASS_LIMITS
from ..errors import InputError
from .sniffing import file_format, opened_hdf
from .text import TextTable, trimmed

_IN_PLANE = ("spin1x", "spin1y", "spin2x", "spin2y")
_MOST_IN_PLANE = 1e-6  # what rounding leaves of a spin that was turned onto the axis
_COLUMNS = (*BINARY_COLUMNS, *_IN_PLANE, "f_lower")
_SPELLINGS = {
    **{name.replace("_", ""): name for name in _COLUMNS},
    **{f"m{body}": f"mass{body}" for body in "12"},
    **{f"s{body}{axis}": f"spin{body}{axis}" for body in "12" for axis in "xyz"},
    **{f"chi{body}{axis}": f"spin{body}z" for body in "12" for axis in ("", "z")},
}
_OTHER_SPIN = re.compile(r".*spin|chi(?!rp|sq)|tilt|[as][12]")


@dataclass(frozen=True, eq=False)
class Listing:
    """The columns of a file that bear on a match, under PyCBC's names."""

    path: Path
    layout: str
    columns: dict[str, Array]
    lines: Array | None = None  # of a text file
    approximants: tuple[str, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict)  # if treebank wrote the file

    def binaries(self) -> Array:
        """Return (N, 4) binaries, the heavier body first."""
        zero = np.zeros_like(self.columns["mass1"])
        rows = np.column_stack([self.columns.get(name, zero) for name in BINARY_COLUMNS])
        swapped = rows[:, 0] < rows[:, 1]
        rows[swapped] = rows[swapped][:, [1, 0, 3, 2]]
        return rows

    def describe(self, noun: str) -> str:
        """Say what was read."""
        spins = "" if "spin1z" in self.columns else "; no spin columns, so spins are zero"
        return f"{self.path.name} ({self.layout}), {len(self.columns['mass1']):,} {noun}{spins}"

    def refuse(self, bad: Array, fault: str, *shown: str) -> None:
        """Raise an error that names the first bad row with its values, if there is one."""
        if bad.any():
            row, others = int(bad.argmax()), int(bad.sum()) - 1
            place = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
            names = [name for name in (*BINARY_COLUMNS, *shown) if name in self.columns]
            values = ", ".join(f"{name} {self.columns[name][row]:.8g}" for name in names)
            raise InputError(f"{self.path}, {place} ({values}){f' and {others:,} more' * (others > 0)}: {fault}")


def read_binaries(path: Path, tables: tuple[str, ...], most_rows: int) -> Listing:
    """Read and check a list. In XML, it is the first of `tables` that has rows."""
    kind = file_format(path)
    if kind == "npy":
        raise InputError(f"{path} is a NumPy array, which names no columns; give HDF5, LIGO_LW XML or text")
    if kind == "xml":
        listing = _from_xml(path, tables, most_rows)
    else:
        listing = (_from_hdf if kind == "hdf" else _from_text)(path, most_rows)
    _check_rows(listing)
    return listing


def _check_rows(listing: Listing) -> None:
    binaries = listing.binaries()
    if not len(binaries):
        raise InputError(f"{listing.path} has no rows; check that it is the right file")
    masses, spins = binaries[:, :2], binaries[:, 2:]
    listing.refuse(
        ~((masses[:, 1] >= MASS_LIMITS[0]) & (masses[:, 0] <= MASS_LIMITS[1])),
        f"give masses in solar masses, within {MASS_LIMITS[0]} to {MASS_LIMITS[1]:,}",
    )
    listing.refuse(~(np.abs(spins).max(axis=1) <= 1), "give spins within -1 to 1")
    listing.refuse(
        masses[:, 0] > MOST_MASS_RATIO * (1 + 1e-6) * masses[:, 1],
        f"the mass ratio is past the limit of {MOST_MASS_RATIO}; remove such rows",
    )
    for name in _IN_PLANE:
        if name in listing.columns:
            listing.refuse(
                ~(np.abs(listing.columns[name]) <= _MOST_IN_PLANE),
                "matches here are for aligned spins; set the x and y components to zero, or remove such rows",
                *_IN_PLANE,
            )


def _plain(name: str) -> str:
    """Drop a name's unit, letter case and punctuation."""
    return re.sub(r"\(.*\)|\[.*\]|[^a-z0-9]", "", name.lower())


def _find_columns(path: Path, names: Iterable[str]) -> dict[str, int]:
    """Return the position of each known column among a file's names."""
    names = list(names)
    found: dict[str, int] = {}
    for at, name in enumerate(names):
        if (column := _SPELLINGS.get(_plain(name))) and found.setdefault(column, at) != at:
            raise InputError(f"{path} has both {names[found[column]]!r} and {name!r} for {column}; keep one")
    for name in (names[found[mass]] for mass in BINARY_COLUMNS[:2] if mass in found):
        if re.search("source|src", name, re.IGNORECASE):
            raise InputError(f"{path} has {name!r}; give masses in the detector's frame, (1 + redshift) times those")
    has_spins = any(_OTHER_SPIN.match(_plain(name)) for name in names)
    if missing := [name for name in BINARY_COLUMNS[: 4 if has_spins else 2] if name not in found]:
        raise InputError(
            f"{path} has no {' or '.join(missing)} among its columns ({', '.join(names)[:300] or 'none'}); "
            "give mass1 and mass2 in the detector's frame, with both spin1z and spin2z or with no spins"
        )
    return found


def _from_text(path: Path, most_rows: int) -> Listing:
    table = TextTable.read(path)
    heading, names, layout = _heading(table)
    positions = _find_columns(path, names)
    lines, columns = array("q"), {name: array("d") for name in positions}
    for line, cells in table.rows(after=heading):
        table.check_row(line, cells, len(names))
        lines.append(line)
        for name, at in positions.items():
            if (number := table.number(cells[at])) is None:
                raise table.bad_line(line, f"{name} is {cells[at]!r}; give a number, or put # before the line")
            columns[name].append(number)
        _check_length(path, len(lines), most_rows)
    return Listing(path, layout, {name: np.array(column) for name, column in columns.items()}, np.array(lines))


def _heading(table: TextTable) -> tuple[int, list[str], str]:
    """Return the line above the rows, the columns' names, and the layout in words."""
    first_line, first = table.first_numbers()
    above = list(table.headings(first_line))
    for line, names in above:
        if sum(_plain(name) in _SPELLINGS for name in names) > 1:
            return line, trimmed(names), table.describe()
    width = len(trimmed(first))
    # Names that are not known may well mean other quantities, such as chirp mass and mass ratio.
    if named := next((names for _, names in above if len(trimmed(names)) == width > 1), None):
        _find_columns(table.path, trimmed(named))
    if width not in (2, 4):
        raise InputError(
            f"{table.path} has no line that names its columns, and {width} columns of numbers; "
            "put a line such as `mass1 mass2 spin1z spin2z` above them"
        )
    names = list(BINARY_COLUMNS[:width])
    return first_line - 1, names, f"{table.describe()}, no header: taken as {', '.join(names)}"


def _check_length(path: Path, rows: int, most_rows: int) -> None:
    if rows > most_rows:
        raise InputError(f"{path} has over {most_rows:,} rows, the limit; divide the file")


def _from_xml(path: Path, tables: tuple[str, ...], most_rows: int) -> Listing:
    from .ligolw import read_tables

    found = read_tables(path, tables, (*BINARY_COLUMNS, *_IN_PLANE, "alpha6"), most_rows)
    name = next((name for name in tables if any(found.columns.get(name, {}).values())), None)
    if name is None:
        raise InputError(f"{path} has no {' or '.join(tables)} table with rows; check that it is the right file")
    columns = {key.replace("alpha6", "f_lower"): np.array(column) for key, column in found.columns[name].items()}
    _find_columns(path, columns)
    return Listing(path, f"LIGO_LW XML, {name}", columns, attributes=found.attributes)


def _from_hdf(path: Path, most_rows: int) -> Listing:
    with opened_hdf(path) as file:
        attributes = _our_attributes(file)
        if "mins" in file and "maxes" in file and "mass1" not in file:
            return _from_manifold(path, file, most_rows)
        group = file["injections"] if isinstance(file.get("injections"), h5py.Group) else file
        # PyCBC's injection files keep a parameter that never varies as an attribute.
        fixed = {name: group.attrs[name] for name in _COLUMNS if name in group.attrs and name not in group}
        items = [*group.items(), *fixed.items()]
        columns = {name: items[at][1] for name, at in _find_columns(path, (name for name, _ in items)).items()}
        shapes = {np.shape(column) for column in columns.values()} - {()} or {(1,)}
        if len(shapes) > 1 or len(shape := shapes.pop()) > 1:
            listed = ", ".join(f"{name} {np.shape(column)}" for name, column in columns.items())
            raise InputError(f"{path} has columns of the shapes {listed}; give each one value for every row")
        _check_length(path, shape[0], most_rows)
        columns = {name: np.broadcast_to(np.asarray(column, float), shape) for name, column in columns.items()}
        return Listing(path, "HDF5", columns, approximants=_approximants(group, shape), attributes=attributes)


def _approximants(group: h5py.Group, shape: tuple[int, ...]) -> tuple[str, ...]:
    stored = group.get("approximant")
    if not isinstance(stored, h5py.Dataset) or stored.shape != shape:
        return ()
    names = {name for start in range(0, shape[0], 2**16) for name in stored[start : start + 2**16].tolist()}
    return tuple(sorted(name.decode(errors="replace") for name in names if isinstance(name, bytes) and name))


def _our_attributes(file: h5py.File) -> dict[str, Any]:
    """Return what treebank stored, but only the version of a format that it may not know."""
    if "format_version" not in file.attrs or "gw-treebank" not in str(file.attrs.get("versions")):
        return {}
    attributes: dict[str, Any] = {"format_version": int(file.attrs["format_version"])}
    if "config" in file.attrs and "noise_checksum" in file.attrs:
        attributes |= {"config": json.loads(file.attrs["config"]), "noise_checksum": file.attrs["noise_checksum"]}
    return attributes


def _from_manifold(path: Path, file: h5py.File, most_rows: int) -> Listing:
    """sgn-manifold stores cells in the tree's own coordinates, and its templates are their centers."""
    _check_length(path, len(file["mins"]), most_rows)
    centers = (file["mins"][...] + file["maxes"][...]) / 2
    if centers.shape[1:] != (3,) or "metric/coord_func/log10m1_log10m2_chi" not in file:
        raise InputError(f"{path} has cells, but not in log10 mass1, log10 mass2 and chi; export it as XML")
    columns = dict(zip(BINARY_COLUMNS, coordinates_to_binaries(centers).T, strict=True))
    columns["f_lower"] = np.broadcast_to(np.asarray(file["flow"], float), len(centers))
    return Listing(path, "HDF5, the centers of sgn-manifold's cells", columns)
