"""The HDF5 bank, as PyCBC and sbank read it.

Every root key is a dataset with a row for each template, because sbank slices them all. Whatever else the file
says is in root attributes. Only an export with compressed waveforms has a group, and that is for PyCBC alone.
"""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from treebank_core.arrays import Array
from treebank_core.matching.slabs import Slab, Slabs
from treebank_core.space.binaries import Binaries
from treebank_core.space.parameters import PARAMETERS
from treebank_core.waves.own_parameters import OwnParameters
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import SignalModel

from ..disk.spool import length, spans
from ..system.interrupts import held_back
from .sniffing import opened_hdf

COMPRESSED_WAVEFORMS = "compressed_waveforms"
_CELL = ("cell_min", "cell_max", "cell_path")  # the columns that PyCBC does not load
_CACHE_BYTES = 2**20  # of HDF5's headers. By default it grows to 32 times that, and takes ten times its size in memory


def write_in_place(path: Path, columns: Mapping[str, Array], attributes: Mapping[str, Any]) -> None:
    """Write a bank under the very name that is given."""
    with created(path) as file:
        write_rows(file, [columns], length(columns))
        describe(file, attributes)


def write_rows(file: h5py.File, pieces: Iterable[Mapping[str, Array]], rows: int) -> None:
    """Write a bank of so many rows, given a piece after another."""
    start = 0
    for columns in pieces:
        with held_back():
            if not start:
                lay_out(file, columns, rows, {})
            for name, column in columns.items():
                file[name][start : start + len(column)] = np.ascontiguousarray(column).view(_stored_type(column))
        start += length(columns)


@contextmanager
def created(path: Path, *, many_groups: bool = False) -> Iterator[h5py.File]:
    """Yield a new file. For `many_groups` it has HDF5 1.8's layout, in which their names need not all be in memory."""
    # Through a Python file, a full disk is an OSError with its cause; HDF5's own driver crashes on closing.
    with path.open("w+b") as stream, h5py.File(stream, "w", libver=("v108", "v108") if many_groups else None) as file:
        if many_groups:
            cache = file.id.get_mdc_config()
            cache.set_initial_size = True
            cache.initial_size = cache.min_size = cache.max_size = _CACHE_BYTES
            file.id.set_mdc_config(cache)
        yield file


def lay_out(file: h5py.File, like: Mapping[str, Array], rows: int, attributes: Mapping[str, Any]) -> None:
    """Make room for a bank whose rows will be written later, with columns like some of them."""
    for name, column in like.items():
        file.create_dataset(name, (rows, *column.shape[1:]), _stored_type(column))
    file.attrs["parameters"] = [name for name in like if name not in _CELL]
    describe(file, attributes)


def fixed_columns(own: OwnParameters, rows: int) -> dict[str, Array]:
    """Return a column for each of a model's fixed parameters."""
    return {name: np.broadcast_to(np.array(value), rows) for name, value in own.fixed.items()}


def _stored_type(column: Array) -> np.dtype[Any]:
    """h5py reads HDF5's strings as bytes, and PyCBC decodes only the approximant. Other texts must arrive as texts."""
    return h5py.opaque_dtype(column.dtype) if column.dtype.kind == "U" else column.dtype


def describe(file: h5py.File, attributes: Mapping[str, Any]) -> None:
    """Write a bank's attributes. One that is a table is stored as JSON."""
    for name, value in attributes.items():
        file.attrs[name] = json.dumps(value) if isinstance(value, dict) else value


def datasets(file: h5py.File, names: Collection[str] | None = None) -> dict[str, h5py.Dataset]:
    """Return those of some datasets that a bank of treebank's has, or all, without reading them."""
    return {name: file[name] for name in names or [*file.attrs["parameters"], *_CELL] if name in file}


def read_columns(path: Path, names: Collection[str] | None = None, rows: slice = slice(None)) -> dict[str, Array]:
    """Read the same."""
    with opened_hdf(path) as file:
        return {name: dataset[rows] for name, dataset in datasets(file, names).items()}


def read_templates(path: Path, model: SignalModel, rows: slice = slice(None)) -> Templates:
    """Return the templates of a bank that treebank built with a model, each with its own model and band."""
    columns = read_columns(path, (*PARAMETERS, *model.own.ranged, "f_lower", "f_final", "approximant"), rows)
    templates = Templates.of(model, Binaries.among(columns, model.own.ranged), columns["f_lower"])
    names = columns["approximant"]
    changes = np.flatnonzero(np.append(True, names[1:] != names[:-1]))  # a text for each row would fill the memory
    named = names[changes].astype(str).astype(object).repeat(np.diff(changes, append=len(names)))
    return replace(templates, f_final=columns.get("f_final", templates.f_final), approximant=named)


def read_slabs(path: Path, model: SignalModel, templates: int) -> Slabs:
    """Return the same of a bank of so many templates, to be read a slab at a time."""

    def read(span: range) -> Slab:
        rows = slice(span.start, span.stop)
        return read_templates(path, model, rows), read_columns(path, ["template_id"], rows)["template_id"]

    return Slabs(spans(range(templates)), read)
