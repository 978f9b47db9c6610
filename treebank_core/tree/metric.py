"""The mismatch metric g in the tree's coordinates: mismatch = dx^T g dx, maximized over time and phase.

`fisher` differences the waveform itself. `deterministic` and `iterative` are the two schemes of Hanna et al.
(arXiv:2209.11298, section III), which difference the mismatch. All three hold the band fixed while differencing.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import combinations
from typing import Literal

import numpy as np

from ..arrays import Array
from ..space.binaries import component_masses
from ..space.coordinates import CHI_EFF, LOG_MASSES, coordinates_to_binaries
from ..waves.tangent import whiten
from ..waves.waveform import SignalModel

MetricName = Literal["fisher", "deterministic", "iterative"]
Mismatch = Callable[[Array], float]

# Phases are good to about 1e-10, so this step gives derivatives good to 1e-4.
_STEP = 1e-6
# Steps along stiff directions are cut to give this mismatch: far above rounding, and still quadratic.
_STEP_MISMATCH = 1e-8
_COARSE_DIGITS = (4, 3, 2)
# Eigenvalues this far under zero, relative to the largest, are rounding in the decomposition itself.
_EIGENVALUE_ROUNDING = 1e-15
_SPIN_MARGIN = 1e-4  # keeps differences that step both ways inside |spin| <= 1
_TIME_UNIT = 10  # in periods of f_low, so that one step suits time and the coordinates in any band
_BATCH = 1024


def metrics(model: SignalModel, coordinates: Array, name: MetricName = "fisher") -> Array:
    """Return the (N, 3, 3) metrics at (N, 3) coordinates."""
    result = np.empty((len(coordinates), 3, 3))
    if name == "fisher":
        for start in range(0, len(coordinates), _BATCH):
            result[start : start + _BATCH] = fisher_metrics(model, coordinates[start : start + _BATCH])
    else:
        for row, point in enumerate(coordinates):
            result[row] = _checked(model, point, name)
    return result


def fisher_metrics(model: SignalModel, coordinates: Array, further: Array | None = None) -> Array:
    """Take half the Gram matrix of the whitened derivatives, which is never negative.

    `further` changes of the waves, (N, M, 2, nodes), add rows and columns after those of the coordinates.

    A waveform depends on total mass only through mass times frequency. Its slope in ln f is therefore its
    derivative by ln chirp mass, and only the mass ratio and the spin need a call of their own.
    """
    grid = model.grid()
    binaries = coordinates_to_binaries(coordinates)
    mass1, mass2 = component_masses(binaries.chirp_mass, binaries.mass_ratio * np.exp(_STEP))
    spin_step = np.where(binaries.spin1z > 0, -_STEP, _STEP)
    wider = binaries.changed(mass1=mass1, mass2=mass2)
    spun = binaries.changed(spin1z=binaries.spin1z + spin_step, spin2z=binaries.spin2z + spin_step)

    waves, by_chirp = np.split(model.waves(binaries, grid, slopes=True), 2, axis=1)
    by_ratio = (model.waves(wider, grid) - waves) / _STEP
    by_spin = (model.waves(spun, grid) - waves) / spin_step[:, None, None]
    chirp_share = (0.6 - 0.2 * binaries.mass1 / binaries.total_mass)[:, None, None]
    by_heavier = np.log(10) * (chirp_share * by_chirp + by_ratio)
    by_lighter = np.log(10) * ((1 - chirp_share) * by_chirp - by_ratio)
    changes = np.stack([by_heavier, by_lighter, by_spin], axis=1)
    swapped = coordinates[:, 0] < coordinates[:, 1]
    changes[swapped] = changes[swapped][:, [1, 0, 2]]
    if further is not None:
        changes = np.concatenate([changes, further], axis=1)

    weights = grid.positive_weights(model.start_frequency(binaries))
    vectors = whiten(changes, np.ascontiguousarray(waves), weights, grid.frequency)
    return (vectors[:, :, None] * vectors[:, None]).sum(axis=-1) / 2


def _checked(model: SignalModel, point: Array, name: MetricName) -> Array:
    """Estimate a metric; on a negative eigenvalue retry at rounded parameters, and at last use `fisher`."""
    for trial in (point, *(point.round(digits) for digits in _COARSE_DIGITS)):
        metric = differenced_metric(model, trial, name)
        eigenvalues = np.linalg.eigvalsh(metric)
        if eigenvalues[0] >= -_EIGENVALUE_ROUNDING * eigenvalues[-1]:
            return metric
    return fisher_metrics(model, point[None])[0]


def differenced_metric(model: SignalModel, point: Array, name: MetricName) -> Array:
    """Estimate the metric in (time, coordinates) by one of the paper's schemes, and project out time.

    The eigenvalues span up to twelve decades, and differences along the axes resolve only the top few. So a
    first pass finds the principal directions, and the scheme then differences along those.
    """
    mismatch = _mismatch_near(model, point)
    eigenvalues, directions = np.linalg.eigh(_one_step(lambda step: mismatch(step * _STEP)) / _STEP**2)
    lengths = np.minimum(_STEP, np.sqrt(_STEP_MISMATCH / np.maximum(np.abs(eigenvalues), 1e-30)))
    scheme = _one_step if name == "deterministic" else _converged
    inverse = directions.T / lengths[:, None]
    gamma = inverse.T @ scheme(lambda step: mismatch(directions @ (step * lengths))) @ inverse
    return gamma[1:, 1:] - np.outer(gamma[0, 1:], gamma[0, 1:]) / gamma[0, 0]


def _one_step(mismatch: Mismatch) -> Array:
    """Read the quadratic form off one unit step along each axis and each pair of axes."""
    axes = np.eye(4)
    gamma = np.diag([mismatch(axis) for axis in axes])
    for i, j in combinations(range(4), 2):
        gamma[i, j] = gamma[j, i] = (mismatch(axes[i] + axes[j]) - gamma[i, i] - gamma[j, j]) / 2
    return gamma


def _converged(mismatch: Mismatch) -> Array:
    """Take half the Hessian, extrapolated by numdifftools from a sequence of steps."""
    import numdifftools  # slow to import, and only this scheme needs it

    steps = numdifftools.MaxStepGenerator(base_step=4.0, step_ratio=2.0, num_steps=3, step_nom=1.0)
    return numdifftools.Hessian(mismatch, step=steps)(np.zeros(4)) / 2


def _mismatch_near(model: SignalModel, point: Array) -> Mismatch:
    """Return 1 - |overlap| as a function of an offset in (time, coordinates)."""
    grid = model.grid()
    center = np.append(point[LOG_MASSES], np.clip(point[CHI_EFF], _SPIN_MARGIN - 1, 1 - _SPIN_MARGIN))
    f_start = model.start_frequency(coordinates_to_binaries(center[None]))
    root = np.sqrt(grid.positive_weights(f_start)[0])

    @lru_cache
    def wave(offset: tuple[float, ...]) -> tuple[Array, Array]:
        amplitude, phase = model.waves(coordinates_to_binaries((center + offset)[None]), grid)[0]
        return root * amplitude / np.linalg.norm(root * amplitude), phase

    def mismatch(offset: Array) -> float:
        (amplitude, phase), (other, other_phase) = wave((0.0, 0.0, 0.0)), wave(tuple(offset[1:]))
        lag = np.exp(1j * (other_phase - phase + 2 * np.pi * _TIME_UNIT * grid.frequency / model.f_low * offset[0]))
        overlap = np.sum(amplitude * other * lag)
        # Half the squared distance after the best phase: the same number, without subtracting from one.
        return float(np.sum(np.abs(amplitude - other * lag * abs(overlap) / overlap) ** 2) / 2)

    return mismatch
