"""The SNR that templates give up by their band. No match counts it, so it is a figure of its own."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from .duration import isco_frequency
from .models import has_merger
from .sensitivity import NoiseCurve
from .waveform import SignalModel


@dataclass(frozen=True)
class BandLoss:
    """The share of each signal's SNR that is lost by leaving out what is below its band, above it, and both."""

    below: Array
    above: Array
    both: Array


def out_to_the_ends(model: SignalModel, whole: NoiseCurve) -> SignalModel:
    """Return a model whose band is all of a curve."""
    return replace(
        model,
        noise=whole,
        f_ref=model.f_ref or model.f_low,
        f_low=float(whole.frequency[0]),
        f_high=float(whole.frequency[-1]),
    )


def band_loss(model: SignalModel, whole: NoiseCurve, signals: Binaries, f_lower: Array | None = None) -> BandLoss:
    """Compare each signal's band, from `f_lower` or else from its start as a template, with all of a noise curve."""
    wide = out_to_the_ends(model, whole)
    grid = wide.grid(fine=True)
    density = np.abs(wide.strain(signals, grid.frequency) * grid.frequency ** (7 / 6)) ** 2

    def power_from(frequency: Array) -> Array:
        return (density * grid.positive_weights(np.clip(frequency, wide.f_low, wide.f_high))).sum(axis=1)

    f_lower = model.start_frequency(signals) if f_lower is None else f_lower
    start, end = power_from(f_lower), power_from(np.array([model.f_high]))
    # An inspiral's formula goes on for ever, but beyond the band it is a signal only up to the innermost stable orbit.
    unreal = 0 if has_merger(model.approximant) else power_from(np.maximum(isco_frequency(signals), model.f_high))
    everything = power_from(grid.frequency[:1])
    kept = np.array([start - unreal, everything - end, start - end]) / (everything - unreal)
    return BandLoss(*(1 - np.sqrt(np.clip(kept, 0, 1))))
