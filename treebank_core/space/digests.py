"""A hash of each row of a table."""

from hashlib import blake2b

import numpy as np

from ..arrays import Array


def digests(table: Array) -> Array:
    """Return the 8-byte BLAKE2b of each row of float64. Of the masses and aligned spins, that is PyCBC's hash."""
    rows = np.ascontiguousarray(table, "<f8")
    return np.fromiter((blake2b(row, digest_size=8).digest() for row in rows), "S8", len(rows)).view("<i8")
