"""Checks of what a caller passes to the Python interface."""

from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from treebank_core.arrays import Array

from ..config.keys import column_names
from ..errors import InputError


def check_whole(name: str, value: object, least: int, most: int) -> None:
    """Refuse anything but a whole number within a range."""
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} is {value!r}; give a whole number within {least} to {most}")


def check_number(name: str, value: object, least: float, most: float) -> None:
    """Refuse anything but a number within a range."""
    if not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} is {value!r}; give a number within {least:g} to {most:g}")


def as_names(ignore_columns: str | Iterable[str]) -> tuple[str, ...]:
    """Return the names of columns, given one by one or with commas between them."""
    given = (
        list(ignore_columns)
        if isinstance(ignore_columns, Iterable) and not isinstance(ignore_columns, str)
        else [ignore_columns]
    )
    if not all(isinstance(each, str) for each in given):
        raise InputError(f'ignore_columns is {ignore_columns!r}; give names of columns, such as ["lambda_tilde"]')
    return tuple(name for each in given for name in column_names(str(each)))


def as_coordinates(mass1: ArrayLike, mass2: ArrayLike, chi_eff: ArrayLike) -> Array:
    """Return (..., 3) tree coordinates, the heavier body first. A mass that is not positive gives NaN or -inf."""
    try:
        first, second, chi = np.broadcast_arrays(*(np.asarray(values, float) for values in (mass1, mass2, chi_eff)))
    except (TypeError, ValueError) as error:
        raise InputError(f"give mass1, mass2 and chi_eff as numbers, or as arrays of one shape ({error})") from None
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.stack([np.log10(np.maximum(first, second)), np.log10(np.minimum(first, second)), chi], axis=-1)


def as_columns(given: dict[str, ArrayLike]) -> tuple[tuple[int, ...], dict[str, Array]]:
    """Return the shape that some values broadcast to, and each as a flat column."""
    try:
        arrays = np.broadcast_arrays(*(np.asarray(values, float) for values in given.values()))
    except (TypeError, ValueError) as error:
        raise InputError(f"give {', '.join(given)} as numbers, or as arrays of one shape ({error})") from None
    if not arrays[0].size:
        raise InputError("the arrays are empty; give at least one signal")
    return arrays[0].shape, {name: array.ravel() for name, array in zip(given, arrays, strict=True)}


def as_rows(rows: ArrayLike, count: int) -> Array:
    """Return rows of a bank. A negative one is refused: -1 means "no cell", and NumPy would take the last."""
    rows = np.asarray(rows)
    if rows.size and rows.dtype.kind not in "iu":
        raise InputError(f"rows are of type {rows.dtype}; give whole numbers, as find_cells returns them")
    if (wrong := rows[(rows < 0) | (rows >= count)]).size:
        raise InputError(
            f"row {wrong[0]} is not in the bank; give rows within 0 to {count - 1}, "
            "and leave out the -1 that find_cells gives for a point in no cell"
        )
    return rows.astype(np.int64)
