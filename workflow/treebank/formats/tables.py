"""The table of binaries in a file of nested groups, be it HDF5 or JSON.

A table is a group with a column for each name, one array with named fields, or PESummary's names beside a matrix. A
file may hold several, such as a prior and the posteriors of some analyses. A path then goes on into the file, as in
`GW150914.h5/C01:Mixed`.
"""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from os.path import isfile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from treebank_core.arrays import Array

from ..disk.reading import decode
from ..errors import InputError
from .columns import column_of
from .masses import mass_columns, mass_quantity
from .sniffing import content

# What samplers keep beside their result.
_BESIDE = re.compile(r"(?:^|/)(?:priors?|injection_(?:data|parameters)|nested_samples|meta_data|config_file)(?:/|$)")
# The result of PyCBC Inference, of Bilby, and of GWTC-1 over all its models; then a set of injections.
_USUAL = ("samples", "posterior", "Overall_posterior", "injections")
# Where Bilby and PESummary keep f_ref, from the group around the table.
_F_REF = ("meta_data/likelihood/waveform_arguments/reference_frequency", "meta_data/meta_data/f_ref")
_DEEPEST, _MOST_SHOWN = 6, 12


@dataclass(frozen=True)
class Table:
    """Columns by name, not yet read. One with a single value holds for every row."""

    name: str  # its path in the file; empty for the root
    items: dict[str, Any]
    others: tuple[str, ...] = ()  # the file's other tables, apart from priors and settings

    def describe(self) -> str:
        """Say which table this is, as a clause to follow the file's format."""
        return f", the table {self.name}" * bool(self.name) + f" and not {_listed(self.others)}" * bool(self.others)


@dataclass(frozen=True)
class Field:
    """One column of an array, read only when it is asked for."""

    array: Any
    key: str | int

    @property
    def shape(self) -> tuple[int, ...]:
        return (
            self.array.shape + self.array.dtype[self.key].shape if isinstance(self.key, str) else self.array.shape[:1]
        )

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype[self.key].base if isinstance(self.key, str) else self.array.dtype

    def __getitem__(self, rows: Any) -> Array:
        return self.array.fields(self.key)[rows] if isinstance(self.key, str) else self.array[:, self.key][rows]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[()], dtype)


def file_and_table(path: Path) -> tuple[Path, str]:
    """Split a path that goes on into a file. One that does not is returned whole."""
    file = next((each for each in path.parents if isfile(each)), None)
    return (file, path.relative_to(file).as_posix()) if file else (path, "")


def read_json(path: Path) -> Mapping[str, Any]:
    """Return a JSON file as nested groups, without the wrappers that Bilby puts around tables and arrays."""

    def unwrapped(node: dict[str, Any]) -> Any:
        return node["content"] if node.keys() & {"__dataframe__", "__array__"} and "content" in node else node

    try:
        root = json.loads(decode(content(path)), object_hook=unwrapped)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is JSON that cannot be read ({error}); check the file, or copy it again") from None
    if isinstance(root, list) and all(isinstance(row, dict) for row in root):  # an object for each row
        return {name: [row.get(name) for row in root] for name in dict.fromkeys(name for row in root for name in row)}
    return root if isinstance(root, dict) else {}


def chosen_table(path: Path, root: Mapping[str, Any], wanted: str) -> Table:
    """Return the table at or under `wanted`, or else the one that the file is about."""
    if not wanted and "injections" not in root and _has_masses(whole := _table(root, "", root)):
        return whole
    every = [_table(root, name, node) for name, node in _nodes("", root, set())]
    tables = [table for table in every if _has_masses(table)]
    if wanted:
        named = [table for table in tables if table.name == wanted] or [
            table for table in tables if table.name.startswith(f"{wanted}/")
        ]
        if tables and not named:
            raise InputError(f"{path} has no table {wanted}; its tables are {_listed([each.name for each in tables])}")
        tables = named
    if not tables:  # the nearest miss, of which the reader will say what it lacks
        return max(every, key=lambda table: sum(bool(mass_quantity(name)) for name in _columns(table)))
    tables = [table for table in tables if not _BESIDE.search(table.name)] or tables
    by_name = {table.name: table for table in tables}
    if len(tables) > 1 and not by_name.keys() & _USUAL:
        raise InputError(
            f"{path} holds {len(tables)} tables of binaries ({_listed(list(by_name))}); "
            f"choose one by adding its name to the path, as in {path}/{tables[0].name}"
        )
    table = by_name.pop(next((name for name in _USUAL if name in by_name), tables[0].name))
    return replace(table, items=table.items | _f_ref(root, table), others=tuple(by_name))


def _listed(names: list[str] | tuple[str, ...]) -> str:
    return ", ".join(name or "the root" for name in names[:_MOST_SHOWN]) + ", ..." * (len(names) > _MOST_SHOWN)


def _columns(table: Table) -> list[str]:
    return [name for name, item in table.items.items() if not isinstance(item, Mapping)]


def _has_masses(table: Table) -> bool:
    return bool(mass_columns(dict(enumerate(_columns(table)))))


def _nodes(name: str, node: Any, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Yield every group and every array with named fields. Links in HDF5 can lead to one twice, or in a circle."""
    if isinstance(node, h5py.HLObject):
        if node in seen:
            return
        seen.add(node)
    if isinstance(node, Mapping) or (isinstance(node, h5py.Dataset) and node.dtype.names):
        yield name, node
    if isinstance(node, Mapping) and name.count("/") < _DEEPEST:
        for key, child in node.items():
            yield from _nodes(f"{name}/{key}" if name else key, child, seen)


def _table(root: Mapping[str, Any], name: str, node: Any) -> Table:
    items: dict[str, Any]
    if not isinstance(node, Mapping):
        items = {field: Field(node, field) for field in node.dtype.names}
    elif "parameter_names" in node and "samples" in node:
        matrix = node["samples"] if isinstance(node["samples"], h5py.Dataset) else np.array(node["samples"], object)
        items = {as_text(column): Field(matrix, at) for at, column in enumerate(node["parameter_names"])}
    else:
        items = dict(node.items())
    fixed = _fixed_parameters(getattr(node, "attrs", {}), getattr(root, "attrs", {}) if name == "samples" else {})
    return Table(name, items | {key: value for key, value in fixed.items() if key not in items})


def _fixed_parameters(own: Mapping[str, Any], root: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes that stand for columns: PyCBC keeps so a parameter that never varies."""
    fixed: dict[str, Any] = {}
    for attributes in (root, own):
        listed = {
            as_text(name) for key in ("static_args", "static_params") for name in np.ravel(attributes.get(key, []))
        }
        fixed |= {name: attributes[name] for name in attributes if name in listed}
    return fixed | {
        name: value for name, value in own.items() if column_of(name, bank=True) or isinstance(value, np.number)
    }


def _f_ref(root: Mapping[str, Any], table: Table) -> dict[str, float]:
    """Return the analysis's reference frequency as a column, if the table has none."""
    if not any(column_of(name, bank=False) == "f_ref" for name in table.items):
        for place in _F_REF:
            with suppress(LookupError, TypeError, ValueError):
                node: Any = root
                for key in (*table.name.split("/")[:-1], *place.split("/")):
                    node = node[key]
                return {"f_ref": float(np.asarray(node).item())}
    return {}


def as_text(value: object) -> str:
    """Return a word that HDF5 may have stored as bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
