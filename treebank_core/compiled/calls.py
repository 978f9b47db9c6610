"""Call a C function by its own declaration, which gives the type and the shape of every array.

    LOOP void scale(Size rows, const float table[rows][3], double factor, float result[rows][3])

is called as `loops.scale(table, factor, result)`. A `Size` that is a length of an array is taken from the arrays, and
they must agree on it. A `const` array is converted if need be. Any other is written to, and must be just as declared.
"""

import ctypes
import re
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .build import PACKAGE, PROCESSORS, library, sources

_DECLARATION = re.compile(r"^LOOP (\w+) (\w+)\(([^)]*)\)", re.MULTILINE)
_PARAMETER = re.compile(r"\s*(const )?(\w+) (\w+)((?:\[\w+\])*)\s*")
_NUMBERS: dict[str, Any] = {"void": None, "Size": ctypes.c_int64, "double": ctypes.c_double, "float": ctypes.c_float}
_ELEMENTS = {
    "bool": np.bool_, "int16_t": np.int16, "int32_t": np.int32, "Size": np.int64, "float": np.float32,
    "double": np.float64, "Complex64": np.complex64, "Complex": np.complex128,
}  # fmt: skip
_first_byte: Callable[[Any], ctypes.c_char] = ctypes.c_char.from_buffer


class Loops:
    """Every function that is marked LOOP, as an attribute. The library is this processor's best unless one is named."""

    def __init__(self, processor: str | None = None, package: Path = PACKAGE) -> None:
        self._processor, self._package = processor, package

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_") or name not in self._declarations:
            raise AttributeError(name)
        setattr(self, name, loop := _Loop(self._library[name], *self._declarations[name]))
        return loop

    @cached_property
    def _declarations(self) -> dict[str, tuple[str, str]]:
        found = (each for text in sources(self._package).values() for each in _DECLARATION.findall(text))
        return {name: (returned, parameters) for returned, name, parameters in found}

    @cached_property
    def _library(self) -> ctypes.CDLL:
        path = library(self._processor or best_processor(), self._package)
        try:
            return ctypes.CDLL(str(path))
        except OSError as error:
            raise ImportError(
                f"cannot load treebank's inner loops ({error}); delete that file, and install treebank again on a "
                "system no newer than this one"
            ) from None


def best_processor() -> str:
    """Return the fastest of `PROCESSORS` that this machine can run."""
    from numpy._core._multiarray_umath import __cpu_features__ as has

    return "avx2" if "avx2" in PROCESSORS and has["AVX2"] and has["FMA3"] else "any"


class _Loop:
    def __init__(self, function: Any, returned: str, parameters: str) -> None:
        parts = [_PARAMETER.fullmatch(each).groups() for each in parameters.split(",")]  # type: ignore[union-attr]
        shapes = [re.findall(r"\w+", shape) for *_, shape in parts]
        function.restype = _NUMBERS[returned]
        function.argtypes = [ctypes.c_void_p if shape else _NUMBERS[kind] for _, kind, _, shape in parts]
        lengths = {length for shape in shapes for length in shape}
        self._function, self._names = function, [name for _, _, name, _ in parts]
        self._fixed = {length: int(length) for length in lengths if length.isdigit()}
        self._given = [
            (name, bool(const), np.dtype(_ELEMENTS[kind]) if shape else None, shape)
            for (const, kind, name, _), shape in zip(parts, shapes, strict=True)
            if name not in lengths
        ]

    def __call__(self, *arguments: Any) -> Any:
        values, alive = dict(self._fixed), []
        for (name, const, element, shape), given in zip(self._given, arguments, strict=True):
            if not shape:
                values[name] = given
                continue
            array = np.asarray(given).astype(element, "C", "same_kind", copy=False) if const else given
            flags, lengths = array.flags, array.shape
            usable = const or (array.dtype == element and flags.c_contiguous and flags.writeable)
            if not usable or len(lengths) != len(shape) or tuple(map(values.setdefault, shape, lengths)) != lengths:
                raise TypeError(f"{self._function.__name__}: {name} is {array.dtype}{lengths}, not as declared")
            # The first way takes a third of the time, which counts in a tile's ten thousand calls.
            values[name] = ctypes.addressof(_first_byte(array)) if flags.writeable and array.size else array.ctypes.data
            alive.append(array)
        return self._function(*map(values.__getitem__, self._names))
