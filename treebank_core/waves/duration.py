"""How long a template lasts, as PyCBC counts it, and the frequency from which it lasts a given time.

PyCBC gives TaylorF2 the 3.5PN chirp time without spins, and IMRPhenomD 1.1 times `SimIMRPhenomDChirpTime`. Either
turns negative for a heavy binary that is near its merger at the start, and a 1PN formula then stands in. With higher
modes it counts from where the highest of them reaches `f_lower`: for IMRPhenomXHM, from half that frequency.
"""

from collections.abc import Callable
from functools import cache, partial

import lal
import lalsimulation
import numpy as np

from ..arrays import Array
from ..space.binaries import SOLAR_MASS_SECONDS, Binaries, chirp_time
from .duration_loops import interpolate_durations
from .models import has_merger, highest_harmonic

_MARGIN = 1.1  # PyCBC's, on IMRPhenomD's time
# A call of LALSimulation for each of millions of templates would take longer than placing them. Up to this orbital
# speed, (pi M f)^(1/3), the time over the Newtonian one is interpolated instead, to within INTERPOLATION_ERROR.
_FASTEST_INTERPOLATED = 0.25
_NODES = (9, 8, 4, 3)  # in speed, (mass1 - mass2) / total mass, spin1z and spin2z
_MOST_ASYMMETRY = 0.999  # which is a mass ratio of 2,000
INTERPOLATION_ERROR = 1e-3
_SOLVED = 1e-7  # in ln frequency
_MOST_STEPS = 60

Lasting = Callable[[Binaries, Array], Array]  # the seconds that binaries last from some frequencies


def isco_frequency(binaries: Binaries) -> Array:
    """Return the wave's frequency in Hz at the innermost stable orbit, where an inspiral ends unless told otherwise."""
    return 1 / (6**1.5 * np.pi * _total_seconds(binaries))


def durations(approximant: str, binaries: Binaries, f_lower: Array) -> Array:
    """Return each template's duration in seconds from `f_lower`, which is always positive."""
    return made_positive(approximant, pycbc_durations(approximant, binaries, f_lower), binaries, f_lower)


def pycbc_durations(approximant: str, binaries: Binaries, f_lower: Array) -> Array:
    """Return PyCBC's duration for IMRPhenomD if the model has a merger, and else for TaylorF2. It may be negative."""
    f_lower = _of_quadrupole(approximant, f_lower)
    speed = np.cbrt(np.pi * _total_seconds(binaries) * f_lower)
    newtonian = chirp_time(binaries.chirp_mass, f_lower)
    if not has_merger(approximant):
        return newtonian * _post_newtonian(binaries.symmetric_ratio, speed)
    asymmetry = (binaries.mass1 - binaries.mass2) / binaries.total_mass
    places = [
        2 * speed / _FASTEST_INTERPOLATED - 1,
        2 * asymmetry / _MOST_ASYMMETRY - 1,
        binaries.spin1z,
        binaries.spin2z,
    ]
    seconds = np.empty(len(binaries))
    interpolate_durations(_phenom_d_table(), places, seconds)
    seconds *= newtonian
    fast = (speed > _FASTEST_INTERPOLATED) | (asymmetry > _MOST_ASYMMETRY)
    seconds[fast] = _phenom_d(binaries[fast], f_lower[fast])
    return seconds


def made_positive(approximant: str, seconds: Array, binaries: Binaries, f_lower: Array) -> Array:
    """Replace the durations that are not positive."""
    return np.where(seconds > 0, seconds, _first_order(approximant, binaries, f_lower))


def frequency_for(
    approximant: str, signed_durations: Lasting, binaries: Binaries, seconds: float, f_low: float, f_high: float
) -> Array:
    """Return the frequency, `f_high` at most, from which each template lasts so many seconds or just under.

    One that is short enough from `f_low` gets a frequency under that, by the Newtonian scaling.
    """
    wanted, low = seconds * (1 - INTERPOLATION_ERROR), np.full(len(binaries), float(f_low))
    signed = signed_durations(binaries, low)
    whole = made_positive(approximant, signed, binaries, low)
    frequency = low * (whole / wanted) ** (3 / 8)
    for rows, lasting in (
        (signed > wanted, signed_durations),
        ((signed <= 0) & (whole > wanted), partial(_first_order, approximant)),
    ):
        frequency[rows] = _solve(lasting, binaries[rows], wanted, f_low, frequency[rows], f_high)
    return frequency


def _solve(
    lasting: Lasting,
    binaries: Binaries,
    wanted: float,
    f_low: float,
    guess: Array,
    f_high: float,
) -> Array:
    """Find where a falling duration crosses `wanted`: by secants in ln f, or by halving if one leaves the bracket."""
    low, high = np.full(len(binaries), np.log(f_low)), np.full(len(binaries), np.log(f_high))
    at, rows = np.minimum(np.log(guess), high), np.arange(len(binaries))
    before, excess_before = np.full((2, len(binaries)), np.nan)
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        with np.errstate(divide="ignore", invalid="ignore"):
            excess = np.log(np.maximum(lasting(binaries[rows], np.exp(at[rows])), 0) / wanted)
            slope = (excess - excess_before[rows]) / (at[rows] - before[rows])
            step = -excess / np.where(np.isfinite(slope) & (slope < 0), slope, -8 / 3)
        low[rows], high[rows] = np.where(excess > 0, (at[rows], high[rows]), (low[rows], at[rows]))
        before[rows], excess_before[rows] = at[rows], excess
        trial = at[rows] + step
        at[rows] = np.where((low[rows] <= trial) & (trial <= high[rows]), trial, (low[rows] + high[rows]) / 2)
        rows = rows[np.abs(at[rows] - before[rows]) > _SOLVED]
    return np.exp(at)


def _total_seconds(binaries: Binaries) -> Array:
    return binaries.total_mass * SOLAR_MASS_SECONDS


def _of_quadrupole(approximant: str, f_lower: Array) -> Array:
    """Return the dominant mode's frequency at the moment when a model's highest mode reaches `f_lower`."""
    return f_lower * (2 / highest_harmonic(approximant))


def _first_order(approximant: str, binaries: Binaries, f_lower: Array) -> Array:
    """Return the chirp time with its 1PN term, plus 200 M for merger and ringdown."""
    total, f_lower = _total_seconds(binaries), _of_quadrupole(approximant, f_lower)
    correction = (743 / 252 + 11 / 3 * binaries.symmetric_ratio) * (np.pi * total * f_lower) ** (2 / 3)
    return chirp_time(binaries.chirp_mass, f_lower) * (1 + correction) + 200 * total


def _post_newtonian(eta: Array, speed: Array) -> Array:
    """Return TaylorT2's time over the Newtonian one (Buonanno et al., arXiv:0907.0700, equation 3.8b).

    PyCBC counts the 3PN term in eta^3 twice, which shows only where the sum is near zero.
    """
    pi, gamma = np.pi, np.euler_gamma
    terms = (
        743 / 252 + 11 / 3 * eta,
        -32 / 5 * pi,
        3058673 / 508032 + 5429 / 504 * eta + 617 / 72 * eta**2,
        (13 / 3 * eta - 7729 / 252) * pi,
        6848 / 105 * (gamma + np.log(4 * speed)) + 128 / 3 * pi**2 - 10052469856691 / 23471078400
        + (3147553127 / 3048192 - 451 / 12 * pi**2) * eta - 15211 / 1728 * eta**2 + 2 * 25565 / 1296 * eta**3,
        (14809 / 378 * eta**2 - 75703 / 756 * eta - 15419335 / 127008) * pi,
    )  # fmt: skip
    return sum((term * speed**power for power, term in enumerate(terms, 2)), np.ones_like(speed))


def _phenom_d(binaries: Binaries, f_lower: Array) -> Array:
    arguments = (binaries.mass1 * lal.MSUN_SI, binaries.mass2 * lal.MSUN_SI, binaries.spin1z, binaries.spin2z, f_lower)
    return _MARGIN * np.array([lalsimulation.SimIMRPhenomDChirpTime(*row) for row in np.transpose(arguments).tolist()])


@cache
def _phenom_d_table() -> Array:
    """Return the coefficients of the polynomial through IMRPhenomD's time at Chebyshev nodes."""
    nodes = [np.polynomial.chebyshev.chebpts1(count) for count in _NODES]
    speed, asymmetry, spin1, spin2 = (axis.ravel() for axis in np.meshgrid(*nodes, indexing="ij"))
    speed, asymmetry = (speed + 1) / 2 * _FASTEST_INTERPOLATED, (asymmetry + 1) / 2 * _MOST_ASYMMETRY
    binaries = Binaries.of((1 + asymmetry) / 2, (1 - asymmetry) / 2, spin1z=spin1, spin2z=spin2)
    f_lower = speed**3 / (np.pi * SOLAR_MASS_SECONDS)
    table = (_phenom_d(binaries, f_lower) / chirp_time(binaries.chirp_mass, f_lower)).reshape(_NODES)
    for places in nodes:
        table = np.einsum("i...,pi->...p", table, np.linalg.inv(np.vander(places)))
    return np.ascontiguousarray(table)
