"""Formats 1 and 2 kept a run's inputs as Zarr groups of compressed arrays. Their finished runs still open."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from treebank_core.arrays import Array

from .checkpoints import passing_over_damage


def read_group(path: Path, label: str) -> dict[str, Array] | None:
    """Return a group's arrays, or None if it is absent, damaged or someone else's."""
    with passing_over_damage(path):
        import zarr  # slow to import

        path.stat()
        group: Any = zarr.open_group(zarr.storage.LocalStore(path, read_only=True), mode="r", zarr_format=3)
        arrays = {name: np.asarray(group[name][...]) for name in group.attrs["arrays"]}
        if group.attrs["checksum"] == _checksum(arrays, label):
            return arrays
    return None


def _checksum(arrays: dict[str, Array], label: str) -> str:
    digest = hashlib.sha256(label.encode())
    for name in sorted(arrays):
        array = np.ascontiguousarray(arrays[name])
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(array.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()
