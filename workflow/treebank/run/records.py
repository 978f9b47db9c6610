"""A task's result is a *record*: a dataclass of arrays, numbers and other records. A checkpoint holds it flat."""

from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar, get_origin, get_type_hints

import numpy as np

from .checkpoints import Arrays

Record = Any  # which one, a task's class says
RecordT = TypeVar("RecordT")
_KINDS = "biufc"  # of NumPy's types: those that Zarr 3 specifies


def to_arrays(record: Record, prefix: str = "") -> Arrays:
    """Return every array of a record, under the names of the fields that lead to it, joined by hyphens."""
    parts = (
        record if isinstance(record, dict) else {field.name: getattr(record, field.name) for field in fields(record)}
    )
    arrays: Arrays = {}
    for name, part in parts.items():
        if is_dataclass(part) or isinstance(part, dict):
            arrays |= to_arrays(part, f"{prefix}{name}-")
        else:
            arrays[prefix + name] = array = np.atleast_1d(part)
            if array.dtype.kind not in _KINDS:
                raise TypeError(f"{prefix}{name} holds {array.dtype}, but only numbers and booleans are stored")
    return arrays


def from_arrays(kind: type[RecordT], arrays: Arrays, prefix: str = "") -> RecordT:
    """Undo `to_arrays`. The record has copies, so that no task can change what another is given."""
    parts: dict[str, Any] = {}
    for name, hint in _hints(kind).items():  # type: ignore[arg-type]
        own = f"{prefix}{name}-"
        if (array := arrays.get(prefix + name)) is not None:
            parts[name] = array.item() if hint in (int, float, bool) else array.copy()
        elif get_origin(hint) is dict:
            parts[name] = {key.removeprefix(own): arrays[key].copy() for key in arrays if key.startswith(own)}
        else:
            parts[name] = from_arrays(hint, arrays, own)
    return kind(**parts)


_hints = cache(get_type_hints)
