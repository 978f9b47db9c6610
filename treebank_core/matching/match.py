"""The match of a signal with a template: their overlap in the template's band, maximized over time and phase.

The signal's norm runs from the template's start to the top of the grid, so a template that ends earlier loses by it.

A line fitted to the phase difference gives the time shift to within a small correction, which Newton's method
then finds. That is exact for good matches. A poor match may peak at several times, so it is found by FFT.
"""

import numpy as np

from ..arrays import Array
from ..compiled import loops, njit
from ..space.binaries import Binaries
from ..waves.sensitivity import Grid
from ..waves.waveform import SignalModel

# A template is prepared for matching as a *filter*: five rows over the nodes.
PHASE, WEIGHTED, WEIGHT, CORE, LAG = range(5)

_LARGEST_TIME_STEP = np.float32(0.3)  # in units of 1 / (2 pi x bandwidth); Newton's method holds to about here
POOR_MATCH = 0.93  # under this, the nodes no longer resolve the integrand to 0.001
_BATCH = 4096

_ZERO, _ONE, _TWO = np.float32(0), np.float32(1), np.float32(2)
_PI, _PER_TURN, _TINY = np.float32(np.pi), np.float32(0.5 / np.pi), np.float32(1e-30)
_S3, _S5, _S7, _S9 = (np.float32(value) for value in (-1 / 6, 1 / 120, -1 / 5040, 1 / 371000))
_C2, _C4, _C6, _C8 = (np.float32(value) for value in (-1 / 2, 1 / 24, -1 / 720, 1 / 41430))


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
        loops.converged_matches(compact(signals[rows], reference), filters, result[rows])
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
    result[:, 0] = waves[:, 0] / waves[:, 0].max(axis=1, keepdims=True)
    result[:, 1] = waves[:, 1] - reference_phase
    return result


def make_filters(waves: Array, weights: Array, frequency: Array) -> Array:
    """Prepare compact waves as (N, 5, nodes) filters.

    The rows are the phase, the normalized amplitude times the weight, the weight, the weight of the line fit, and
    the frequency as a multiple of the bandwidth from the band's middle.
    """
    filters = np.empty((len(waves), 5, waves.shape[2]), np.float32)
    loops.make_filters(waves, weights, frequency, filters)
    return filters


@njit(inline="always")
def cos_sin(angle: np.float32) -> tuple[np.float32, np.float32]:
    """Return cosine and sine to 1e-5 by polynomials in the half angle, which the compiler can vectorize."""
    turns = angle * _PER_TURN
    x = (turns - np.rint(turns)) * _PI
    x2 = x * x
    sine = x * (_ONE + x2 * (_S3 + x2 * (_S5 + x2 * (_S7 + x2 * _S9))))
    cosine = _ONE + x2 * (_C2 + x2 * (_C4 + x2 * (_C6 + x2 * _C8)))
    return _ONE - _TWO * sine * sine, _TWO * sine * cosine


@njit(inline="always")
def fit_line(signals: Array, signal: int, filters: Array, template: int) -> tuple[np.float32, np.float32]:
    """Return the phase and the time that best explain a pair's difference in phase."""
    phase = time = _ZERO
    for k in range(signals.shape[2]):
        weighted = (signals[signal, 1, k] - filters[template, PHASE, k]) * filters[template, CORE, k]
        phase += weighted
        time += weighted * filters[template, LAG, k]
    return phase, time


@njit(inline="always")
def overlap(
    signals: Array, signal: int, filters: Array, template: int, phase: np.float32, time: np.float32
) -> tuple[np.float32, np.float32, np.float32]:
    """Return the overlap at a time, the overlap that one Newton step promises, and that step."""
    norm = real0 = imag0 = real1 = imag1 = real2 = imag2 = _ZERO
    for k in range(signals.shape[2]):
        amplitude, lag = signals[signal, 0, k], filters[template, LAG, k]
        cosine, sine = cos_sin(signals[signal, 1, k] - filters[template, PHASE, k] - phase - time * lag)
        product = amplitude * filters[template, WEIGHTED, k]
        real, imag = product * cosine, product * sine
        norm += filters[template, WEIGHT, k] * amplitude * amplitude
        real0 += real
        imag0 += imag
        real1 += real * lag
        imag1 += imag * lag
        real2 += real * lag * lag
        imag2 += imag * lag * lag
    square = real0 * real0 + imag0 * imag0
    slope = real0 * imag1 - imag0 * real1
    curvature = max(real0 * real2 + imag0 * imag2 - real1 * real1 - imag1 * imag1, square / _TWO, _TINY)
    step = min(max(slope / curvature, -_LARGEST_TIME_STEP), _LARGEST_TIME_STEP)
    norm = max(norm, _TINY)
    return np.sqrt(square / norm), np.sqrt((square + step * (_TWO * slope - step * curvature)) / norm), step


def _fft_match(grid: Grid, signal: Array, template: Array, f_start: float, f_end: float) -> float:
    """Interpolate a pair to even frequencies, and take the peak of the overlap over all times."""
    log_nodes = np.log(grid.frequency)
    difference = signal[1] - template[1]
    delays = np.gradient(difference, grid.frequency) / (2 * np.pi)
    power = grid.positive_weights(np.array([f_start]))[0] * signal[0] * template[0]
    heard = power >= 1e-4 * power.max()
    delay = delays[np.argmax(power)]
    seconds = np.clip(3 * np.ptp(delays[heard]), 2, 64)
    edges = np.linspace(f_start, grid.frequency[-1], int((grid.frequency[-1] - f_start) * seconds) + 256)
    log_f = np.log((edges[1:] + edges[:-1]) / 2)
    weights = np.diff(grid.sensitivity.power_below(np.log(edges)))
    first, second = np.interp(log_f, log_nodes, signal[0]), np.interp(log_f, log_nodes, template[0])
    second *= log_f < np.log(f_end)
    lag = np.interp(log_f, log_nodes, difference - 2 * np.pi * delay * grid.frequency)
    size = 4 << len(weights).bit_length()
    series = np.abs(np.fft.fft(weights * first * second * np.exp(1j * lag), size))
    before, peak, after = series.take(series.argmax() + np.arange(-1, 2), mode="wrap")
    peak += (after - before) ** 2 / (8 * (2 * peak - before - after) + 1e-300)
    return float(peak / np.sqrt(np.sum(weights * first**2) * np.sum(weights * second**2) + 1e-300))
