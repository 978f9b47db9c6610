"""Matches of given pairs of any waveforms."""

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..waves.comb import Comb
from ..waves.templates import Templates
from ..waves.waveform import SignalModel
from .overlaps import Overlaps

PAIR_ERROR, MOST_HALVINGS = 5e-4, 6


def paired_matches(model: SignalModel, signals: Binaries, templates: Templates) -> Array:
    """Return the match of each signal with the template in the same row, on ever finer combs until it is sure."""
    comb = Comb.coarsest(model, float((templates.f_final - templates.f_lower).min()))
    found, left = np.empty(len(signals)), np.arange(len(signals))
    for _ in range(MOST_HALVINGS):
        comb, own, pairs = Comb(model, comb.spacing / 2), templates.select(left), np.arange(len(left))
        overlaps = Overlaps(comb, comb.signals(signals[left])[0])
        found[left], error = overlaps.matches(comb.templates(own), own.f_lower, pairs, pairs)
        if not len(left := left[error > PAIR_ERROR]):
            break
    return found
