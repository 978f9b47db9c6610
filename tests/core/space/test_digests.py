"""The hashes of rows."""

import hashlib
import struct

import numpy as np
import pytest

from treebank_core.space.digests import digests


@pytest.mark.parametrize("width", [1, 4, 17])
@pytest.mark.parametrize("rows", [0, 1, 2000])  # enough for some digests to end in a zero byte
def test_digests_are_blake2b(rows, width):
    table = np.random.default_rng(width).normal(size=(width, rows)).T
    table[:1, 0] = -0.0
    packed = (struct.pack(f"<{width}d", *row) for row in table)
    assert digests(table).tobytes() == b"".join(hashlib.blake2b(row, digest_size=8).digest() for row in packed)
