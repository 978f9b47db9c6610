"""A task's result is a *record*: a dataclass of arrays, numbers and other records. A checkpoint holds it flat."""

from dataclasses import fields, is_dataclass
from functools import cache
from math import prod
from typing import Any, TypeVar, get_origin, get_type_hints

import numpy as np

from treebank_core.arrays import Array

from .checkpoints import Packed

Record = Any  # which one, a task's class says
RecordT = TypeVar("RecordT")


def to_arrays(record: Record, prefix: str = "") -> dict[str, Array]:
    """Return every array of a record, under the names of the fields that lead to it, joined by hyphens."""
    parts = (
        record if isinstance(record, dict) else {field.name: getattr(record, field.name) for field in fields(record)}
    )
    arrays: dict[str, Array] = {}
    for name, part in parts.items():
        if is_dataclass(part) or isinstance(part, dict):
            arrays |= to_arrays(part, f"{prefix}{name}-")
        else:
            arrays[prefix + name] = np.atleast_1d(part)
    return arrays


def from_arrays(kind: type[RecordT], arrays: dict[str, Array], prefix: str = "") -> RecordT:
    """Undo `to_arrays`."""
    parts: dict[str, Any] = {}
    for name, hint in _hints(kind).items():  # type: ignore[arg-type]
        own = f"{prefix}{name}-"
        if (array := arrays.get(prefix + name)) is not None:
            parts[name] = array.item() if hint in (int, float, bool) else array
        elif get_origin(hint) is dict:
            parts[name] = {key.removeprefix(own): array for key, array in arrays.items() if key.startswith(own)}
        else:
            parts[name] = from_arrays(hint, arrays, own)
    return kind(**parts)


def pack(record: Record) -> Packed:
    """Put the arrays of a record, or of a dictionary, end to end."""
    arrays, layout, offset = to_arrays(record), {}, 0
    for name, array in arrays.items():
        if array.dtype.hasobject:
            raise TypeError(f"{name} holds Python objects, which are never stored")
        layout[name] = {"dtype": array.dtype.str, "shape": list(array.shape), "offset": offset}
        offset += array.nbytes
    return Packed(layout, b"".join(array.tobytes() for array in arrays.values()))


def unpack(packed: Packed) -> dict[str, Array]:
    """Return a copy of each array, so that no task can change what another is given."""
    return {
        name: np.frombuffer(packed.data, at["dtype"], prod(at["shape"]), at["offset"]).reshape(at["shape"]).copy()
        for name, at in packed.layout.items()
    }


_hints = cache(get_type_hints)
