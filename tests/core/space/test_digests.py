"""The hashes of rows, against hashlib."""

import hashlib

import numpy as np
import pytest

from treebank_core.space.digests import digests


@pytest.mark.parametrize("width", [1, 4, 15, 16, 17, 32, 33])
@pytest.mark.parametrize("rows", [0, 1, 4, 11])
def test_digests_are_blake2b(rows, width):
    table = np.random.default_rng(width).normal(size=(rows, width))
    table[:1, 0] = -0.0
    expected = b"".join(hashlib.blake2b(row.astype("<f8").tobytes(), digest_size=8).digest() for row in table)
    assert digests(table).astype("<i8").tobytes() == expected
