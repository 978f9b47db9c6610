"""The HDF5 bank, as PyCBC and sbank read it.

Every root key is a dataset with a row for each template, because sbank slices them all. Whatever else the file
says is in root attributes. Only an export with compressed waveforms has a group, and that is for PyCBC alone.
"""

import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.space.parameters import PARAMETERS
from treebank_core.waves.own_parameters import OwnParameters
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import SignalModel

from ..disk.writing import file_checksum, flush_to_disk, replacing
from ..system.process import on_a_second_core
from .sniffing import opened_hdf

COMPRESSED_WAVEFORMS = "compressed_waveforms"
_CELL = ("cell_min", "cell_max", "cell_path")  # the columns that PyCBC does not load
_CACHE_BYTES = 2**20  # of HDF5's headers. By default it grows to 32 times that, and takes ten times its size in memory


def write_hdf(path: Path, columns: Mapping[str, Array], attributes: Mapping[str, Any]) -> str:
    """Write a bank, whole or not at all, and return its checksum. An attribute that is a table is stored as JSON."""
    with replacing(path) as partial:
        write_in_place(partial, columns, attributes)
        with on_a_second_core(lambda: file_checksum(partial)) as checksum:
            flush_to_disk(partial)
            return checksum()


def write_in_place(path: Path, columns: Mapping[str, Array], attributes: Mapping[str, Any]) -> None:
    """Write a bank under the very name that is given."""
    with created(path) as file:
        for name, column in columns.items():
            file[name] = np.ascontiguousarray(column).view(_stored_type(column)) if column.dtype.kind == "U" else column
        _describe(file, columns, attributes)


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
    _describe(file, like, attributes)


def fixed_columns(own: OwnParameters, rows: int) -> dict[str, Array]:
    """Return a column for each of a model's fixed parameters."""
    return {name: np.broadcast_to(np.array(value), rows) for name, value in own.fixed.items()}


def _stored_type(column: Array) -> np.dtype[Any]:
    """h5py reads HDF5's strings as bytes, and PyCBC decodes only the approximant. Other texts must arrive as texts."""
    return h5py.opaque_dtype(column.dtype) if column.dtype.kind == "U" else column.dtype


def _describe(file: h5py.File, columns: Collection[str], attributes: Mapping[str, Any]) -> None:
    file.attrs["parameters"] = [name for name in columns if name not in _CELL]
    for name, value in attributes.items():
        file.attrs[name] = json.dumps(value) if isinstance(value, dict) else value


def read_columns(path: Path, names: Collection[str] | None = None, rows: slice = slice(None)) -> dict[str, Array]:
    """Return those of some datasets that a bank of treebank's has, or all."""
    with opened_hdf(path) as file:
        return {name: file[name][rows] for name in names or [*file.attrs["parameters"], *_CELL] if name in file}


def read_templates(path: Path, model: SignalModel) -> Templates:
    """Return the templates of a bank that treebank built with a model, each with its own model and band."""
    columns = read_columns(path, (*PARAMETERS, *model.own.ranged, "f_lower", "f_final", "approximant"))
    templates = Templates.of(model, Binaries.among(columns, model.own.ranged), columns["f_lower"])
    names = columns["approximant"].astype(str).astype(object)
    return replace(templates, f_final=columns.get("f_final", templates.f_final), approximant=names)
