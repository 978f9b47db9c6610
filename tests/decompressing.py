"""Compressed waveforms beside the real ones, both as PyCBC's `FilterBank` makes them."""

from typing import NamedTuple

import numpy as np
from pycbc.waveform import FilterBank

from pipelines import O4_PSD


class Compared(NamedTuple):
    """Each has a value for each row that was compared."""

    mismatch: np.ndarray  # at the best phase, with no shift in time, weighted by the O4 curve
    stored: np.ndarray  # what the file says of that
    in_white_noise: np.ndarray
    norm: np.ndarray  # over that of the real waveform
    phase: np.ndarray  # of the overlap


def compared(path, rows=None, *, segment=128, f_high=1024):
    """Compare rows of a bank, or all, at every frequency of a segment that lies inside each one's band."""
    frequency = np.arange(segment * f_high + 1) / segment
    curve = np.loadtxt(O4_PSD)
    weights = 1e-46 / np.exp(np.interp(np.log(frequency.clip(1)), *np.log(curve[curve[:, 0] > 0]).T))
    banks = [
        FilterBank(str(path), len(frequency), 1 / segment, np.complex64, enable_compressed_waveforms=compressed)
        for compressed in (True, False)
    ]
    found = []
    for row in range(len(banks[0])) if rows is None else rows:
        template = banks[0].table[row]
        # PyCBC would make the real waveform in place of one that is missing, but then this fails.
        stored = banks[0].filehandler[f"compressed_waveforms/{template.template_hash}"].attrs["mismatch"]
        whole = [bank[row].numpy() for bank in banks]
        assert not whole[0][(frequency < template.f_lower) | (frequency > template.f_final)].any()
        band = (frequency >= template.f_lower) & (frequency < template.f_final)
        pair = np.array([each[band] for each in whole], complex)
        whitened = pair * np.sqrt(weights[band])
        norms = np.linalg.norm(whitened, axis=1)
        found.append((_mismatch(whitened), stored, _mismatch(pair), norms[0] / norms[1], np.angle(np.vdot(*whitened))))
    for bank in banks:
        bank.filehandler.close()
    return Compared(*np.array(found).T)


def _mismatch(pair):
    return 1 - abs(np.vdot(*pair)) / np.linalg.norm(pair, axis=1).prod()
