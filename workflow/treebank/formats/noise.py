"""Noise curves in users' files."""

from pathlib import Path

import numpy as np

from treebank_core.coordinates import Array

from ..errors import InputError
from ..files import decode, read_bytes


def read_noise(path: Path, instrument: str | None, kind: str | None) -> tuple[Array, Array, str]:
    """Return rising frequencies, the PSD at each (zero, inf or NaN for no data), and what was detected."""
    try:
        frequency, values = np.loadtxt(decode(read_bytes(path, 2**28)).split("\n"), usecols=(0, 1), ndmin=2).T
    except ValueError as error:
        raise InputError(f"noise.file {path}: {error}; give two columns, frequency and ASD or PSD") from None
    kind = kind or ("asd" if values[values > 0].min() > 1e-32 else "psd")
    return frequency, values**2 if kind == "asd" else values, f"text, {kind.upper()}"
