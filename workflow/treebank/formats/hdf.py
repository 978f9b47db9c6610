"""The HDF5 bank, as PyCBC and sbank read it.

Every root key is a dataset with a row for each template, because sbank slices them all. Whatever else the file
says is in root attributes.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from treebank_core.coordinates import BINARY_COLUMNS, Array, chirp_mass
from treebank_core.waveform import SignalModel

from ..files import replacing

_PYCBC_COLUMNS = (
    *BINARY_COLUMNS,
    "f_lower",
    "approximant",
    "template_duration",
    "template_hash",
    "template_id",
)


def bank_columns(model: SignalModel, binaries: Array, bounds: Array, path: Array) -> dict[str, Array]:
    """Return the datasets of `bank.hdf`: templates with their cells, sorted by chirp mass."""
    chirp = chirp_mass(binaries)
    order = np.argsort(chirp, kind="stable")
    binaries, f_lower = binaries[order], model.start_frequency(chirp[order])
    return {
        **dict(zip(BINARY_COLUMNS, binaries.T, strict=True)),
        "f_lower": f_lower,
        # PyCBC cuts an approximant from its command line to the stored width, so leave room.
        "approximant": np.broadcast_to(np.array(model.approximant, "S32"), len(order)),
        "template_duration": model.duration(binaries, f_lower),
        "template_hash": template_hashes(binaries),
        "template_id": np.arange(len(order)),
        "cell_min": bounds[order, 0],
        "cell_max": bounds[order, 1],
        "cell_path": path[order],
    }


def template_hashes(binaries: Array) -> Array:
    """Return PyCBC's hash of each row: the 8-byte BLAKE2b of its four float64 numbers."""
    packed = np.ascontiguousarray(binaries, "<f8").tobytes()
    digests = bytearray()
    for at in range(0, len(packed), 32):
        digests += hashlib.blake2b(packed[at : at + 32], digest_size=8).digest()
    return np.frombuffer(digests, "<i8")


def write_hdf(path: Path, columns: Mapping[str, Array], attributes: Mapping[str, Any]) -> None:
    """Write a bank, whole or not at all. An attribute that is a table is stored as JSON text."""
    # Through a Python file, a full disk is an OSError with its cause; HDF5's own driver crashes on closing.
    with replacing(path) as partial, partial.open("w+b") as stream, h5py.File(stream, "w") as file:
        for name, column in columns.items():
            file[name] = column
        file.attrs["parameters"] = list(_PYCBC_COLUMNS)
        for name, value in attributes.items():
            file.attrs[name] = json.dumps(value) if isinstance(value, dict) else value


def read_columns(path: Path, names: tuple[str, ...]) -> dict[str, Array]:
    """Return some datasets of a bank that treebank wrote."""
    with h5py.File(path, "r") as file:
        return {name: file[name][...] for name in names}


def read_templates(path: Path) -> Array:
    """Return the (N, 4) binaries of a bank that treebank wrote."""
    return np.column_stack(list(read_columns(path, BINARY_COLUMNS).values()))
