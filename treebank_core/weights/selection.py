"""The selection effect: a source is seen within a volume that goes as its loudness cubed."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander3d

from ..arrays import Array
from ..space.binaries import Binaries
from ..space.region import Region
from ..space.signals import on_boundary, uniform_in_log_mass
from ..waves.waveform import SignalModel
from ..waves.zone_models import ZoneModels

_DEGREES = (8, 4, 2)  # in ln chirp mass, ln mass ratio and chi_eff
_CALLS = 1000  # within the region's ranges, and as many on their boundary
_BATCH = 8192


def loudness(model: SignalModel, binaries: Binaries) -> Array:
    """Return the face-on SNR of binaries at one distance, in the band of their templates, on a common scale."""
    grid = model.grid(fine=True)
    amplitude = np.abs(model.strain(binaries, grid.frequency)) * grid.frequency ** (7 / 6)
    return np.sqrt((amplitude**2 * grid.positive_weights(model.start_frequency(binaries))).sum(axis=1))


class SeenVolume:
    """Loudness to a power, for any number of a region's binaries, from a polynomial in its logarithm."""

    def __init__(self, models: ZoneModels | SignalModel, region: Region, power: float = 3.0) -> None:
        rng = np.random.default_rng(0)
        drawn = Binaries.join(uniform_in_log_mass(region, _CALLS, rng), on_boundary(region, _CALLS, rng))
        # A model's own parameters have no neutral value, so the fit takes the mean over them.
        aligned = drawn.only(each.name for each in region.limits if each.is_models_own)
        variables = _variables(aligned)
        self._low, self._width = variables.min(axis=0), np.maximum(np.ptp(variables, axis=0), 1e-6)
        logs = np.empty(len(aligned))
        for model, rows in (models if isinstance(models, ZoneModels) else ZoneModels(models)).split(aligned):
            logs[rows] = power * np.log(loudness(model, aligned[rows]))
        self._span = np.ptp(logs) + 1
        self._coefficients = np.linalg.lstsq(self._terms(variables), logs - logs.mean(), rcond=1e-8)[0]

    def _terms(self, variables: Array) -> Array:
        scaled = np.clip(2 * (variables - self._low) / self._width - 1, -1, 1)
        return chebvander3d(scaled[:, 0], scaled[:, 1], scaled[:, 2], _DEGREES)

    def __call__(self, binaries: Binaries) -> Array:
        """Return the factor of each binary, which depends on its masses and chi_eff alone."""
        variables, logs = _variables(binaries), np.empty(len(binaries))
        for start in range(0, len(binaries), _BATCH):
            logs[start : start + _BATCH] = self._terms(variables[start : start + _BATCH]) @ self._coefficients
        return np.exp(np.clip(logs, -self._span, self._span))  # it runs wild where a cut has left it nothing to fit


def _variables(binaries: Binaries) -> Array:
    return np.column_stack([np.log(binaries.chirp_mass), np.log(binaries.mass_ratio), binaries.chi_eff])
