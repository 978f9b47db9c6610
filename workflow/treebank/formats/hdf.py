"""The HDF5 bank, as PyCBC and sbank read it.

Every root key is a dataset with a row for each template, because sbank slices them all. Whatever else the file
says is in root attributes.
"""

import json
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.space.parameters import PARAMETERS
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import SignalModel

from ..disk.writing import file_checksum, flush_to_disk, replacing
from ..system.process import on_a_second_core
from .sniffing import opened_hdf

_CELL = ("cell_min", "cell_max", "cell_path")  # the columns that PyCBC does not load


def write_hdf(path: Path, columns: Mapping[str, Array], attributes: Mapping[str, Any]) -> str:
    """Write a bank, whole or not at all, and return its checksum. An attribute that is a table is stored as JSON."""
    with replacing(path) as partial:
        # Through a Python file, a full disk is an OSError with its cause; HDF5's own driver crashes on closing.
        with partial.open("w+b") as stream, h5py.File(stream, "w") as file:
            for name, column in columns.items():
                file[name] = column
            file.attrs["parameters"] = [name for name in columns if name not in _CELL]
            for name, value in attributes.items():
                file.attrs[name] = json.dumps(value) if isinstance(value, dict) else value
        with on_a_second_core(lambda: file_checksum(partial)) as checksum:
            flush_to_disk(partial)
            return checksum()


def read_columns(path: Path, names: Collection[str] | None = None) -> dict[str, Array]:
    """Return those of some datasets that a bank of treebank's has, or all."""
    with opened_hdf(path) as file:
        return {name: file[name][...] for name in names or [*file.attrs["parameters"], *_CELL] if name in file}


def read_templates(path: Path, model: SignalModel) -> Templates:
    """Return the templates of a bank that treebank built with a model, each with its own model and band."""
    columns = read_columns(path, (*PARAMETERS, "f_lower", "f_final", "approximant"))
    templates = Templates.of(model, Binaries.among(columns), columns["f_lower"])
    names = columns["approximant"].astype(str).astype(object)
    return replace(templates, f_final=columns.get("f_final", templates.f_final), approximant=names)
