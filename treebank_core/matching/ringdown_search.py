"""The best template of a binary so heavy that its model stops while it is still loud.

Such a waveform ends in a step, which the other searches' few frequencies do not resolve. But it is little more than a
ringdown, so a few hundred even bins describe it. Each bin counts only as far as both waveforms reach into it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries, chirp_time
from ..waves.models import highest_harmonic
from ..waves.sensitivity import Sensitivity
from ..waves.templates import Templates
from ..waves.waveform import SCALE, SignalModel
from .recovery import Recovery

_FEWEST_BINS = 128  # in the signals' band, and again above it, where only a template's norm is needed
_BINS_PER_CYCLE = 2  # of duration times bandwidth, so that no overlap wraps around in time
_OVERSAMPLING = 4  # in time; a parabola through the highest three samples then finds the peak to 1e-4
# A template that ends so many times higher than a signal has most of its power above that signal. Only the
# heaviest few of those are tried.
_LIGHTEST, _ALWAYS_TRIED = 4.0, 64
_TRIED_TOGETHER = 4  # templates of each signal
_BATCH_SAMPLES = 2**18


@dataclass(frozen=True)
class _Binned:
    """Waveforms in bins of frequency."""

    samples: Array  # (N, bins): the strain times f^(7/6) in the middle of each
    weights: Array  # (N, bins): the integral of f^(-7/3) / PSD over the part of each that a waveform reaches

    @classmethod
    def of(cls, model: SignalModel, templates: Templates, edges: Array) -> "_Binned":
        middles = (edges[1:] + edges[:-1]) / 2
        samples = np.zeros((len(templates), len(middles) + 2), complex)
        for own, rows in templates.by_model(model):  # each starts at f_low, as some models cannot start late
            samples[rows, 2:] = own.strain(templates.binaries[rows], np.append(model.f_low, middles))[:, 1:]
        samples[:, 2:] *= SCALE * middles ** (7 / 6)
        # A waveform that ends before the middle of a bin is carried on from the two bins before.
        rows, last = np.nonzero((samples[:, 2:] == 0) & (samples[:, 1:-1] != 0) & (samples[:, :-2] != 0))
        samples[rows, last + 2] = samples[rows, last + 1] ** 2 / samples[rows, last]
        return cls(samples[:, 2:], _weights(model.sensitivity, edges, templates.f_lower, templates.ends()))

    @property
    def power(self) -> Array:
        return np.sum(self.weights * np.abs(self.samples) ** 2, axis=1)


def ringdown_search(model: SignalModel, templates: Templates, signals: Binaries) -> Recovery:
    """Recover signals by matching each with every template that could be its best."""
    whole_band = Templates.of(model, signals, np.full(len(signals), float(model.f_low)))
    recovery, template_ends = Recovery.blank(len(signals)), templates.ends()
    group = np.floor(np.log2(whole_band.ends() - model.f_low))  # bands within a factor of two share their bins
    for rows in (np.flatnonzero(group == each) for each in np.unique(group)):
        own = whole_band.select(rows)
        top = float(own.ends().max())
        count = max(np.count_nonzero(template_ends < _LIGHTEST * top), _ALWAYS_TRIED)
        tried = np.argsort(template_ends, kind="stable")[:count]
        seconds = chirp_time(own.binaries.chirp_mass.min(), 2 * model.f_low / highest_harmonic(model.approximant))
        bins = max(_FEWEST_BINS, int(_BINS_PER_CYCLE * seconds * (top - model.f_low)))
        edges = np.linspace(model.f_low, top, bins + 1)
        bank = _Binned.of(model, templates.select(tried), edges)
        norms = bank.power
        if top < model.f_high:
            above = np.geomspace(top, min(model.f_high, max(template_ends[tried].max(), 2 * top)), _FEWEST_BINS + 1)
            norms += _Binned.of(model, templates.select(tried), above).power
        from_start = _weights(model.sensitivity, edges, templates.f_lower[tried], np.full(len(tried), top))
        from_start /= _weights(model.sensitivity, edges, edges[:1], edges[-1:]) + 1e-300  # as a share of each bin
        for some in np.array_split(np.arange(len(rows)), len(rows) * bins // _BATCH_SAMPLES + 1):
            found = _best(model, _Binned.of(model, own.select(some), edges), bank, norms, from_start)
            recovery.put(rows[some], found.in_bank(tried))
    return recovery


def _best(model: SignalModel, signals: _Binned, bank: _Binned, norms: Array, from_start: Array) -> Recovery:
    """Match templates in the order of their overlap in amplitude alone, which no match can pass, until none can win."""
    power = np.abs(signals.samples) ** 2
    signal_norms = (power * signals.weights) @ from_start.T  # a signal counts from the template's start
    scale = 1 / np.sqrt(np.maximum(signal_norms * norms, 1e-300))
    bound = np.sqrt(power * signals.weights) @ (np.abs(bank.samples) * np.sqrt(bank.weights)).T * scale
    matches, order = np.zeros(bound.shape), np.argsort(-bound, axis=1, kind="stable")
    for start in range(0, len(norms), _TRIED_TOGETHER):
        next_few = order[:, start : start + _TRIED_TOGETHER]
        signal, place = np.nonzero(np.take_along_axis(bound, next_few, axis=1) > matches.max(axis=1, keepdims=True))
        if not len(signal):
            break
        template = next_few[signal, place]
        shared = np.minimum(signals.weights[signal], bank.weights[template])
        products = shared * signals.samples[signal] * bank.samples[template].conj() * scale[signal, template, None]
        matches[signal, template] = _peaks(products)
    rows, best = np.arange(len(matches)), matches.argmax(axis=1)
    in_band = np.sqrt(np.minimum(signal_norms[rows, best] / signals.power, 1))
    found = Recovery.blank(len(rows)).with_rivals(np.indices(bound.shape)[1], np.where(matches > 0, matches, bound))
    match, loudness = np.minimum(matches[rows, best], 1), model.loudness(signals.power)
    return replace(found, fitting_factor=match, template=best, snr_in_band=in_band, loudness=loudness)


def _weights(sensitivity: Sensitivity, edges: Array, f_start: Array, f_end: Array) -> Array:
    """Return the (N, bins) weights of bands."""
    reached = np.clip(edges, f_start[:, None], np.maximum(f_start, f_end)[:, None])
    return np.maximum(np.diff(sensitivity.power_below(np.log(reached)), axis=1), 0)


def _peaks(products: Array) -> Array:
    """Return the greatest modulus over time of each row's Fourier transform."""
    from scipy.fft import fft, next_fast_len

    series = np.abs(fft(products.astype(np.complex64), next_fast_len(_OVERSAMPLING * products.shape[1])))
    around = (series.argmax(axis=1)[:, None] + [-1, 0, 1]) % series.shape[1]
    before, peak, after = np.take_along_axis(series, around, axis=1).T.astype(float)
    return peak + (after - before) ** 2 / (8 * (2 * peak - before - after) + 1e-300)
