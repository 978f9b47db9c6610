"""A task's result as a Zarr array that is whole or absent, and that proves it when read.

The array is one uncompressed chunk of bytes, and its attribute `arrays` says where each of the result's own arrays lies
in it. So a checkpoint is two files, which take a fraction of a millisecond without the zarr library or NumPy.
"""

import errno
import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..base.writing import write_failure
from ..errors import RunError

METADATA, CHUNK = "zarr.json", "0"
_MISSING = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR)


@dataclass(frozen=True)
class Packed:
    """Arrays end to end, as they are stored and as they travel."""

    layout: dict[str, dict[str, Any]]  # each array's dtype, shape and offset in bytes
    data: bytes


def task_label(run_id: str, name: str) -> str:
    """Return the label in the checksum of a task's checkpoint."""
    return f"{run_id} {name}"


def group_metadata(attributes: dict[str, Any]) -> str:
    """Return the `zarr.json` of a Zarr group."""
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}, indent=2)


def write_checkpoint(path: Path, packed: Packed, label: str, scratch: Path, **notes: Any) -> None:
    """Write arrays under `scratch`, on the same file system, and then move them to `path` in one step.

    `label` goes into the checksum, so that the result of another task or run is not taken for this one.
    """
    partial = scratch / path.name
    try:
        _remove(partial)
        partial.mkdir(parents=True)
        (partial / CHUNK).write_bytes(packed.data)
        (partial / METADATA).write_text(json.dumps(_metadata(packed, label, notes)))
        _remove(path)  # a damaged one, if any
        partial.rename(path)
    except OSError as error:
        _remove(partial)
        raise write_failure(path, error) from None


def read_checkpoint(path: Path, label: str) -> Packed | None:
    """Return a checkpoint's arrays, or None if it is absent, damaged or someone else's."""
    with passing_over_damage(path):
        metadata = json.loads((path / METADATA).read_bytes())
        packed = Packed(metadata["attributes"]["arrays"], (path / CHUNK).read_bytes())
        if metadata == _metadata(packed, label, metadata["attributes"]):
            return packed
    return None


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


def _metadata(packed: Packed, label: str, notes: dict[str, Any]) -> dict[str, Any]:
    digest = hashlib.sha256(json.dumps([label, packed.layout], sort_keys=True).encode())
    digest.update(packed.data)
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [len(packed.data)],
        "data_type": "uint8",
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(len(packed.data), 1)]}},
        "chunk_key_encoding": {"name": "v2", "configuration": {"separator": "."}},
        "fill_value": 0,
        "codecs": [{"name": "bytes"}],
        "attributes": notes | {"arrays": packed.layout, "checksum": digest.hexdigest()},
    }


def _remove(folder: Path) -> None:
    if os.path.lexists(folder):
        shutil.rmtree(folder, ignore_errors=True)
