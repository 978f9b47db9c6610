"""Where a search loses volume.

A source is seen out to a distance in proportion to its SNR. So if a search recovers a share r of a signal's SNR, it
sees such sources in a share r^3 of the volume, and a signal's volume goes as its loudness cubed.
"""

import numpy as np

from ..arrays import Array
from ..matching.recovered_snr import Recovered

LOSSES = ("start", "end", "mismatch", "sampling")  # in the order in which they are taken


def volume_lost(found: Recovered, weights: Array | float = 1.0) -> dict[str, float]:
    """Return the share of the volume that each of the `LOSSES` takes from what those before it left, and their total.

    All are shares of the whole, so they add up. `weights` says how many sources each signal stands for.
    """
    volume = weights * (found.loudness / max(found.loudness.max(), 1e-300)) ** 3
    if not volume.any():  # none has a signal in the band
        return dict.fromkeys(LOSSES, 0.0) | {"start": 1.0, "total": 1.0}
    shares = np.column_stack([np.ones(len(volume)), found.after_losses, found.recovered])
    lost = np.average(-np.diff(shares**3, axis=1), axis=0, weights=volume)
    return dict(zip(LOSSES, lost.tolist(), strict=True)) | {"total": float(lost.sum())}


def recovered_figures(found: Recovered, required: Array | float, weights: Array | None = None) -> dict[str, float]:
    """Return the mean and the least share of the SNR that is recovered, and the share that reach `required`."""
    return {
        "mean": float(np.average(found.recovered, weights=weights)),
        "worst": float(found.recovered.min()),
        "covered": float(np.average(found.recovered >= required, weights=weights)),
    }
