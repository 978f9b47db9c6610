"""The match of a signal with a template: their overlap in the template's band, maximized over time and phase.

The signal's norm runs from the template's start to the top of the grid, so a template that ends earlier loses by it.

A line fitted to the phase difference gives the time shift to within a small correction, which Newton's method
then finds. That is exact for good matches. A poor match may peak at several times, so it is found by FFT.
"""

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..waves.sensitivity import Grid
from ..waves.waveform import SignalModel
from .match_loops import fill_filters

# A template is prepared for matching as a *filter*: five rows over the nodes.
PHASE, WEIGHTED, WEIGHT, CORE, LAG = range(5)

_FFT_PERIODS = (30, 1000)  # of the band's lowest frequency: the least and the greatest span of times in an FFT
_FINER_TIMES = 4  # between two samples of that FFT, around its peak
POOR_MATCH = 0.93  # under this, the nodes no longer resolve the integrand to 0.001
_BATCH = 4096
TIME_STEPS = 3
LARGEST_TIME_STEP = 0.3  # in units of 1 / (2 pi x bandwidth), as in match.h; Newton's method holds to about here


def matches(model: SignalModel, signals: Binaries, templates: Binaries) -> Array:
    """Return the match of each signal with the template in the same row."""
    grid = model.grid(fine=True)
    f_start = model.start_frequency(templates)
    return wave_matches(grid, model.waves(signals, grid), model.waves(templates, grid), f_start)


def wave_matches(grid: Grid, signals: Array, templates: Array, f_start: Array, f_end: Array | None = None) -> Array:
    """Return the matches of paired waves on a fine grid, for templates from `f_start` to `f_end` or the grid's top."""
    result = np.empty(len(signals))
    f_end = np.full(len(signals), grid.frequency[-1]) if f_end is None else f_end
    for start in range(0, len(signals), _BATCH):
        rows = slice(start, start + _BATCH)
        reference = templates[rows, 1]
        filters = band_filters(compact(templates[rows], reference), grid, f_start[rows], f_end[rows])
        result[rows] = _newton_matches(compact(signals[rows], reference), filters)
    for row in np.flatnonzero(result < POOR_MATCH):
        result[row] = _fft_match(grid, signals[row], templates[row], f_start[row], f_end[row])
    return np.minimum(result, 1.0)


def band_filters(waves: Array, grid: Grid, f_start: Array, f_end: Array | None = None) -> Array:
    """Prepare compact waves as filters that run from `f_start` to `f_end`, or to the grid's top."""
    weights = grid.weights(f_start)
    if f_end is None or (f_end >= grid.frequency[-1]).all():
        return make_filters(waves, weights, grid.frequency)
    filters = make_filters(waves, weights - grid.weights(f_end), grid.frequency)
    filters[:, WEIGHT] = weights
    return filters


def compact(waves: Array, reference_phase: Array) -> Array:
    """Return float32 waves of order one. Only differences of phase matter, so a common one is taken off."""
    result = np.empty(waves.shape, np.float32)
    result[:, 0] = waves[:, 0] / (waves[:, 0].max(axis=1, keepdims=True) + 1e-300)
    result[:, 1] = waves[:, 1] - reference_phase
    return result


def make_filters(waves: Array, weights: Array, frequency: Array) -> Array:
    """Prepare compact waves as (N, 5, nodes) filters.

    The rows are the phase, the normalized amplitude times the weight, the weight, the weight of the line fit, and
    the frequency as a multiple of the bandwidth from the band's middle.
    """
    filters = np.empty((len(waves), 5, waves.shape[2]), np.float32)
    fill_filters(waves, weights, frequency, filters)
    return filters


def _newton_matches(waves: Array, filters: Array) -> Array:
    """Match each compact wave with the filter in its row. match.h does the same for the search, in one step."""
    amplitude, lag, angle = waves[:, 0], filters[:, LAG], waves[:, 1] - filters[:, PHASE]
    fitted = angle * filters[:, CORE]
    angle -= fitted.sum(axis=1, keepdims=True) + np.vecdot(fitted, lag)[:, None] * lag
    product, best = amplitude * filters[:, WEIGHTED], np.zeros(len(waves))
    moments = np.stack([product, product * lag, product * lag**2])
    for _ in range(TIME_STEPS):
        # The squared overlap a time t later is square + 2 slope t - curvature t^2.
        z0, z1, z2 = np.vecdot(moments, np.cos(angle)) + 1j * np.vecdot(moments, np.sin(angle))
        square, slope = np.abs(z0) ** 2, (z0.conj() * z1).imag
        curvature = np.maximum((z0.conj() * z2).real - np.abs(z1) ** 2, square / 2 + 1e-30)
        angle -= np.clip(slope / curvature, -LARGEST_TIME_STEP, LARGEST_TIME_STEP)[:, None] * lag
        best = np.maximum(best, square)
    return np.sqrt(best / np.maximum(np.vecdot(filters[:, WEIGHT], amplitude**2), 1e-30))


def _fft_match(grid: Grid, signal: Array, template: Array, f_start: float, f_end: float) -> float:
    """Interpolate a pair to even frequencies, and take the peak of the overlap over all times."""
    log_nodes = np.log(grid.frequency)
    difference = signal[1] - template[1]
    delays = np.gradient(difference, grid.frequency) / (2 * np.pi)
    power = grid.positive_weights(np.array([f_start]))[0] * signal[0] * template[0]
    heard = power >= 1e-4 * power.max()
    delay = delays[np.argmax(power)]
    seconds = np.clip(3 * np.ptp(delays[heard]), *np.divide(_FFT_PERIODS, grid.frequency[0]))
    edges = np.linspace(f_start, grid.frequency[-1], int((grid.frequency[-1] - f_start) * seconds) + 256)
    log_f = np.log((edges[1:] + edges[:-1]) / 2)
    weights = np.diff(grid.sensitivity.power_below(np.log(edges)))
    first, second = np.interp(log_f, log_nodes, signal[0]), np.interp(log_f, log_nodes, template[0])
    second *= log_f < np.log(f_end)
    lag = np.interp(log_f, log_nodes, difference - 2 * np.pi * delay * grid.frequency)
    size = 4 << len(weights).bit_length()
    product = weights * first * second * np.exp(1j * lag)
    best = np.abs(np.fft.fft(product, size)).argmax()
    # A peak can have ripples as fine as the FFT's samples, so it is summed at times between them before it is fitted.
    turn = -2j * np.pi * np.arange(len(product)) / size
    product, step = product * np.exp(turn * (best - 1)), np.exp(turn / _FINER_TIMES)
    series = np.empty(2 * _FINER_TIMES + 1)
    for index in range(len(series)):
        series[index] = abs(product.sum())
        product *= step
    before, peak, after = series[series[1:-1].argmax() :][:3]
    peak += (after - before) ** 2 / (8 * (2 * peak - before - after) + 1e-300)
    return float(peak / np.sqrt(np.sum(weights * first**2) * np.sum(weights * second**2) + 1e-300))
