"""The SNR that templates give up by their band. No match counts it, so it is a figure of its own."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from .duration import isco_frequency
from .models import has_merger
from .sensitivity import NoiseCurve
from .waveform import SignalModel

_BATCH = 4096  # waveforms that are held at once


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


def own_losses(model: SignalModel, signals: Binaries) -> Array:
    """Return the (2, N) shares of their SNR that signals lose even to templates that equal them.

    The first lies under the template's start. The second is lost from the rest if the signal arrives half way between
    two samples, and is about (pi B / sample_rate)^2 / 2 for a bandwidth B.
    """
    grid, losses = model.grid(fine=True), np.zeros((2, len(signals)))
    for rows in np.array_split(np.arange(len(signals)), len(signals) // _BATCH + 1):
        density = model.squared_amplitudes(signals[rows], grid)
        power = density * grid.weights(model.start_frequency(signals[rows]))
        heard, whole = power.sum(axis=1) + 1e-300, density @ grid.weights(grid.frequency[:1])[0] + 1e-300
        losses[0, rows] = 1 - np.sqrt(np.abs(heard / whole))
        if model.sample_rate:
            losses[1, rows] = 1 - np.abs(power @ np.exp(1j * np.pi * grid.frequency / model.sample_rate)) / heard
    return losses.clip(0, 1)
