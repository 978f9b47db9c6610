"""A hash of each row of a table. A call of hashlib for each of millions would take seconds."""

import numpy as np

from ..arrays import Array
from ..compiled import loops


def digests(table: Array) -> Array:
    """Return the 8-byte BLAKE2b of each row of float64. Of the masses and aligned spins, that is PyCBC's hash."""
    found = np.empty(len(table), np.int64)
    loops.row_digests(table, found)
    return found
