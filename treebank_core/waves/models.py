"""What differs between LALSimulation's waveform models: their modes, where they end, and how PyCBC times them.

`tests/core/waves/test_models.py` holds these facts against PyCBC itself. Of any other model, `traits.py` measures them.
"""

import re

import lal
import lalsimulation
import numpy as np

from ..arrays import Array
from ..space.binaries import SOLAR_MASS_SECONDS, Binaries
from ..space.lal_names import PYCBC_MODELS, is_made_by_lal
from ..space.parameters import IN_PLANE, INCLINATION, LAMBDA1, LAMBDA2

# Models that take any list of frequencies, without and with higher modes. Face on, the latter have one harmonic too.
_ONE_MODE = re.compile(
    r"TaylorF2(Ecc)?|SPAtmplt|(IMRPhenom(D|XAS|XP|P|Pv2|NSBH)|SEOBNRv\d_ROM|SEOBNRv4T_surrogate)(_.*)?"
)
_WITH_MODES = re.compile(r"IMRPhenom(HM|XHM|XPHM|XO4a|XPNR)|SEOBNRv\dHM_ROM")

# Total mass times frequency (G = c = 1) at which a model stops abruptly. IMRPhenomX goes on to the second number if
# chi_eff is over the third.
_PHENOM_D_CUTOFF = 0.2
_PHENOM_X_CUTOFF, _PHENOM_X_LATE_CUTOFF, _PHENOM_X_HIGH_SPIN = 0.3, 0.33, 0.99
_TAPER_END = 1.2  # an NRTidal model fades out between its merger frequency and this many times that
# The share of its end up to which a waveform can start. The very end of a taper rounds to zero, and NRTidalv3 crashes
# the process if it starts near its merger.
_LATEST_START, _LATEST_V3_START = 0.998, 0.7

LIGHTEST_SPATMPLT = 0.8  # in chirp mass; under it, PyCBC's rounding of the masses moves a match by up to 0.001 or more
STARTING_BY_F_REF = ("IMRPhenomXO4a", "IMRPhenomXPNR")  # these refuse to start above their reference frequency
_TIMED_BY_PYCBC = re.compile(
    r"(Spin)?TaylorF2|SPAtmplt|SpinTaylorT5|IMRPhenom(C|D|Pv2|D_NRTidal|Pv2_NRTidal|HM|Pv3HM|XHM|XPHM)"
    r"|SEOBNRv[12]_ROM_\w+|EOBNRv2(HM)?_ROM|SEOBNRv4(P|_ROM|HM_ROM)?|SEOBNRv5_ROM"
)


def lal_number(approximant: str) -> int:
    """Return the number by which LALSimulation knows a model."""
    return int(lalsimulation.SimInspiralGetApproximantFromString(PYCBC_MODELS.get(approximant, approximant)))


def has_merger(approximant: str) -> bool:
    """Tell a model with a merger and a ringdown from a post-Newtonian inspiral."""
    return not approximant.startswith(("Taylor", "SpinTaylor", "Eccentric", "SPAtmplt"))


def has_higher_modes(approximant: str) -> bool:
    """Tell whether a model's waveform changes with inclination even if its spins are aligned."""
    return bool(_WITH_MODES.fullmatch(approximant)) or approximant.endswith(("HM", "HM_PA"))


def highest_harmonic(approximant: str) -> int:
    """Return the greatest m of a model's modes. That mode enters the band first, and so sets a template's duration."""
    if not has_higher_modes(approximant):
        return 2
    return 5 if approximant.startswith("SEOBNR") else 4


def is_timed_by_pycbc(approximant: str) -> bool:
    """Tell whether PyCBC can say how long a model's templates last."""
    return bool(_TIMED_BY_PYCBC.fullmatch(approximant))


def takes_any_frequencies(approximant: str) -> bool:
    """Tell whether LALSimulation makes a model at chosen frequencies. Every model takes evenly spaced ones."""
    return is_made_by_lal(approximant) and bool(_ONE_MODE.fullmatch(approximant) or _WITH_MODES.fullmatch(approximant))


def has_one_harmonic(approximant: str, binaries: Binaries) -> Array:
    """Tell which binaries such a model gives one harmonic alone, and so a smooth amplitude and phase, as waves have."""
    tilts = [binaries.column(spin.name) for spin in IN_PLANE if spin.is_taken_by(approximant)]
    face_on = bool(_WITH_MODES.fullmatch(approximant)) & (binaries.column(INCLINATION.name) == 0)
    return ~np.any(tilts, axis=0) & (face_on | bool(_ONE_MODE.fullmatch(approximant)))


def cutoff_frequency(approximant: str, binaries: Binaries) -> Array:
    """Return the frequency in Hz at which PyCBC's waveform stops abruptly, or infinity if it never does.

    Asked for chosen frequencies, LALSimulation carries some models on past it. No search has that part.
    """
    if not is_made_by_lal(approximant):
        return np.full(len(binaries), np.inf)
    if approximant.startswith("IMRPhenomX"):
        cutoff = np.where(binaries.chi_eff > _PHENOM_X_HIGH_SPIN, _PHENOM_X_LATE_CUTOFF, _PHENOM_X_CUTOFF)
    else:
        cutoff = np.array(_PHENOM_D_CUTOFF if re.fullmatch(r"IMRPhenom(D|P|Pv2)(_.*)?", approximant) else np.inf)
    return cutoff / (binaries.total_mass * SOLAR_MASS_SECONDS)


def end_frequency(approximant: str, binaries: Binaries) -> Array:
    """Return the frequency in Hz above which a waveform is zero: its cutoff, or the end of its tidal taper."""
    cutoff = cutoff_frequency(approximant, binaries)
    if "_NRTidal" not in approximant or approximant.endswith("NSBH") or not is_made_by_lal(approximant):
        return cutoff
    names = ("mass1", "mass2", LAMBDA1.name, LAMBDA2.name, "spin1z", "spin2z")
    rows = np.column_stack([binaries.column(name) for name in names]).tolist()
    return np.minimum(cutoff, _TAPER_END * np.array([_merger_frequency(approximant, *row) for row in rows]))


def highest_start(approximant: str, binaries: Binaries) -> Array:
    """Return the frequency in Hz from which on a model can make nothing, or crashes."""
    share = _LATEST_V3_START if approximant.endswith("_NRTidalv3") else _LATEST_START
    return share * end_frequency(approximant, binaries)


def _merger_frequency(
    approximant: str, mass1: float, mass2: float, lambda1: float, lambda2: float, spin1z: float, spin2z: float
) -> float:
    total, ratio = mass1 + mass2, mass1 / mass2
    if approximant.endswith("v3"):
        return float(lalsimulation.SimNRTunedTidesMergerFrequency_v3(total, lambda1, lambda2, ratio, spin1z, spin2z))
    kappa = lalsimulation.SimNRTunedTidesComputeKappa2T(mass1 * lal.MSUN_SI, mass2 * lal.MSUN_SI, lambda1, lambda2)
    return float(lalsimulation.SimNRTunedTidesMergerFrequency(total, kappa, ratio))
