"""A checkpoint: a Zarr group of named, typed arrays, which is whole or absent, and proves that by a checksum."""

import errno
import hashlib
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from treebank_core.arrays import Array

from ..disk.writing import write_failure
from ..errors import RunError

Arrays = dict[str, Array]
Stored = Any  # an array of NumPy's, or one of Zarr's or HDF5's, of which a slice is one of NumPy's
METADATA = "zarr.json"  # the file in which Zarr describes a group or an array
BANK = "bank"  # the group that holds the merged bank
_CHUNK_BYTES = 2**22  # a slice of a large bank is read quickly, and the bank is still only some hundred files
_CHUNKS_AT_ONCE = 8  # of an array that is written or checked, which need not fit in memory
_AS_THEY_ARE: Any = {"order": "C", "write_empty_chunks": True}  # whatever the user's own settings for Zarr
_MISSING = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR)


def task_label(run_id: str, name: str) -> str:
    """Return the label in the checksum of a task's checkpoint."""
    return f"{run_id} {name}"


def write_group(path: Path, attributes: dict[str, Any]) -> zarr.Group:
    """Make an empty group."""
    return zarr.create_group(LocalStore(path), zarr_format=3, attributes=attributes)


def write_checkpoint(path: Path, arrays: Mapping[str, Stored], label: str, scratch: Path, **notes: Any) -> None:
    """Write a group under `scratch`, on the same file system, and then move it to `path` in one step.

    Parameters
    ----------
    arrays
        Numbers or booleans, each with at least one axis.
    label
        Goes into the checksum, so that the result of another task or run is not taken for this one.
    notes
        Further attributes of the group, which the checksum does not cover.
    """
    partial = scratch / path.name
    try:
        _remove(partial)
        group = write_group(partial, notes | {"arrays": list(arrays), "checksum": checksum(arrays, label)})
        for name, array in arrays.items():
            # Floating-point numbers hardly compress, and trying would double the time.
            stored = group.create_array(
                name, shape=array.shape, dtype=array.dtype, chunks=_chunk(array), compressors=None, config=_AS_THEY_ARE
            )
            for rows in _blocks(array):
                stored[rows] = array[rows]
        _remove(path)  # a damaged one, if any
        partial.rename(path)
    except OSError as error:
        _remove(partial)
        raise write_failure(path, error) from None


def read_checkpoint(path: Path, label: str) -> Arrays | None:
    """Return a checkpoint's arrays, or None if it is absent, damaged or someone else's."""
    with passing_over_damage(path):
        group = _open(path)
        arrays = {name: np.asarray(group[name][...]) for name in group.attrs["arrays"]}
        if group.attrs["checksum"] == checksum(arrays, label):
            return arrays
    return None


def is_sound(path: Path, label: str) -> bool:
    """Tell whether `read_checkpoint` would succeed, with only a few chunks in memory at a time."""
    with passing_over_damage(path):
        group = _open(path)
        arrays = {name: group[name] for name in group.attrs["arrays"]}
        # Zarr makes up the chunks that it lacks, and a damaged shape may ask for any number of them.
        large = (array for array in arrays.values() if array.nbytes > _CHUNKS_AT_ONCE * _CHUNK_BYTES)
        if all(array.nbytes_stored() >= array.nbytes for array in large):
            return bool(group.attrs["checksum"] == checksum(arrays, label))
    return False


def read_attributes(path: Path) -> dict[str, Any]:
    """Return a group's attributes, or none if it is absent or damaged."""
    with passing_over_damage(path):
        return dict(_open(path).attrs)
    return {}


def checksum(arrays: Mapping[str, Stored], label: str) -> str:
    """Return the SHA-256 of a label and of each array's name, type, shape and values, in the order of the names."""
    digest = hashlib.sha256(label.encode())
    for name in sorted(arrays):
        array, kind = arrays[name], arrays[name].dtype.newbyteorder("<")
        digest.update(f"{name} {kind.str} {array.shape}".encode())
        for rows in _blocks(array):
            digest.update(np.ascontiguousarray(array[rows], kind).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def _chunk(array: Stored) -> tuple[int, ...]:
    row = [max(length, 1) for length in array.shape[1:]]
    return max(min(array.shape[0], _CHUNK_BYTES // (array.dtype.itemsize * prod(row))), 1), *row


def _blocks(array: Stored) -> Iterator[slice]:
    step = _CHUNKS_AT_ONCE * _chunk(array)[0]
    return (slice(start, start + step) for start in range(0, array.shape[0] if array.size else 0, step))


def _open(path: Path) -> Any:
    (path / METADATA).stat()  # Zarr would report a file that cannot be reached as one that is missing
    return zarr.open_group(LocalStore(path, read_only=True), mode="r", zarr_format=3, use_consolidated=False)


@contextmanager
def passing_over_damage(path: Path) -> Iterator[None]:
    """Leave a block that fails to read a damaged checkpoint.

    Callers replace what is damaged. So a fault of this process or machine, which says nothing of the files, is raised.
    """
    try:
        yield
    except Exception as error:  # a damaged file can fail in any way
        if fault := _fault_of_the_machine(error):
            raise RunError(
                f"cannot read {path}: {fault}. It is kept; mend that, and run the same command again"
            ) from None


def _fault_of_the_machine(error: BaseException | None) -> str | None:
    """Name what kept sound files from being read, also if a library has wrapped it in an error of its own."""
    while error is not None:
        if isinstance(error, MemoryError):
            return "out of memory"
        if isinstance(error, OSError) and error.errno and error.errno not in _MISSING:
            return os.strerror(error.errno)
        if isinstance(error, ImportError) or (isinstance(error, RuntimeError) and "thread" in str(error)):
            return str(error)  # with too little memory or too many processes, no library loads and no thread starts
        error = error.__cause__
    return None


def _remove(folder: Path) -> None:
    if os.path.lexists(folder):
        shutil.rmtree(folder, ignore_errors=True)
