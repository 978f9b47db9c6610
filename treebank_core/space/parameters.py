"""Every parameter of a binary.

The config's keys, the region's cubes, the signals, the stand-ins, the calls of a model and the columns of files all
follow from `parameter_named`. The usual parameters are declared here. Any other name is a model's *own* parameter, of
which nothing is known but that name. Every parameter but the masses is zero unless it is given.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from math import pi
from typing import Any

from ..arrays import Range
from .lal_names import LAL_OPTIONS, OF_EACH_BODY, is_made_by_lal

_ANY = (-1e30, 1e30)  # what single precision holds, with room to spare


@dataclass(frozen=True)
class Parameter:
    """A number that shapes a waveform."""

    name: str  # PyCBC's, and that of its column and its key
    meaning: str
    limits: Range
    lal: str  # an argument of SimInspiralChooseFDWaveform, X of SimInspiralWaveformParamsInsertX, or "" for neither
    spellings: str = ""  # in other programs' files, without letter case or punctuation
    body: int | None = None  # 0 if it is the heavier body's and 1 if the lighter's; the name then holds 1 or 2
    degree_cost: float = 1.0  # a stand-in's polynomials have a lower degree in it, by this factor
    models: tuple[str, ...] = ()  # those of LALSimulation's in the frequency domain that take it, if not all do
    neutron_stars_only: bool = False  # a black hole's is zero
    at_f_ref: bool = False  # it changes along the inspiral, and is given at the frequency f_ref
    is_models_own: bool = False  # it is not declared, so only a trial can tell which models take it

    def __reduce__(self) -> tuple[Any, ...]:
        """Reach a worker by name, so that it is the very object that is declared there."""
        return parameter_named, (self.name,)

    def is_taken_by(self, approximant: str) -> bool:
        """Tell whether a model's waveform may depend on it. One that PyCBC makes is given every parameter."""
        return not self.models or approximant in self.models or not is_made_by_lal(approximant)

    @property
    def twin(self) -> str:
        """The name of the same parameter of the other body."""
        return self.name if self.body is None else self.name.replace(str(self.body + 1), str(2 - self.body))


@cache
def parameter_named(name: str) -> Parameter:
    """Return a declared parameter, or else a model's own."""
    if declared := (PARAMETERS | {each.name: each for each in (SPIN1_IN_PLANE, SPIN1_AZIMUTH)}).get(name):
        return declared
    body = int(name[-1]) - 1 if name[:-1] in OF_EACH_BODY and name in LAL_OPTIONS else None
    return Parameter(name, name, _ANY, LAL_OPTIONS.get(name, ""), body=body, degree_cost=2.0, is_models_own=True)


def _of_each_body(name: str, meaning: str, limits: Range, lal: str, spellings: str, **rest: Any) -> list[Parameter]:
    """Declare a parameter that both bodies have. In the names, # stands for the body's number."""
    return [
        Parameter(
            name.replace("#", number), f"the {which} body's {meaning}", limits, lal.replace("#", number),
            spellings.replace("#", number), body, **rest,
        )
        for body, (number, which) in enumerate((("1", "heavier"), ("2", "lighter")))
    ]  # fmt: skip


MASS1, MASS2 = _of_each_body("mass#", "mass", (0.01, 10**9), "m#", "m# mass#det mass#detector m#det m#detector")
SPIN1Z, SPIN2Z = _of_each_body("spin#z", "aligned spin", (-1, 1), "S#z", "s#z sz# spinz# chi# chi#z chiz# chi#l a#z")
SPIN2Z = replace(SPIN2Z, degree_cost=1.5)  # it matters least

LAMBDA1, LAMBDA2 = _of_each_body(
    "lambda#",
    "dimensionless tidal deformability",
    (0, 10**9),
    "TidalLambda#",
    "tidallambda#",
    degree_cost=2.0,
    neutron_stars_only=True,
    models=(
        "TaylorF2", "IMRPhenomD_NRTidalv2", "IMRPhenomXAS_NRTidalv3", "IMRPhenomD_NRTidal", "IMRPhenomXAS_NRTidalv2",
        "IMRPhenomXP_NRTidalv2", "IMRPhenomXP_NRTidalv3", "IMRPhenomPv2_NRTidal", "IMRPhenomPv2_NRTidalv2",
        "IMRPhenomNSBH", "SEOBNRv4_ROM_NRTidal", "SEOBNRv4_ROM_NRTidalv2", "SEOBNRv4_ROM_NRTidalv2_NSBH",
        "SEOBNRv4T_surrogate", "TaylorF2Ecc", "SEOBNRv5_ROM_NRTidalv3",
    ),
)  # fmt: skip

ECCENTRICITY = Parameter(
    "eccentricity", "the orbit's eccentricity at waveform.f_ref", (0, 0.9), "eccentricity", "ecc e0",
    degree_cost=1.0, models=("TaylorF2Ecc", "EccentricFD"), at_f_ref=True,
)  # fmt: skip
# A bank or a list may give this for each row. Where it is zero, the model's holds.
F_REF = Parameter("f_ref", "the reference frequency in Hz", (0, 16_384), "f_ref", "referencefrequency")

_PRECESSING = (
    "IMRPhenomXP", "IMRPhenomXPHM", "IMRPhenomPv2", "IMRPhenomP", "IMRPhenomPv3", "IMRPhenomPv3HM", "IMRPhenomXO4a",
    "IMRPhenomXPNR", "IMRPhenomPv2_NRTidal", "IMRPhenomPv2_NRTidalv2", "IMRPhenomXP_NRTidalv2", "IMRPhenomXP_NRTidalv3",
    "SpinTaylorF2", "SpinTaylorT4Fourier", "SpinTaylorT5Fourier", "NRSur4d2s",
)  # fmt: skip
# At f_ref, x points from the lighter body to the heavier, and z along the orbit's angular momentum.
SPIN1X, SPIN1Y, SPIN2X, SPIN2Y = IN_PLANE = tuple(
    _of_each_body(
        f"spin#{axis}", f"spin along {axis}", (-1, 1), f"S#{axis}",
        f"s#{axis} s{axis}# spin{axis}# chi#{axis} chi{axis}# a#{axis}", models=_PRECESSING, at_f_ref=True,
    )[body]
    for body in range(2)
    for axis in "xy"
)  # fmt: skip
_ANGLE = (-6.3, 6.3)  # radians: a turn either way, however it was rounded
INCLINATION, COA_PHASE, LONG_ASC_NODES, POLARIZATION = ORIENTATION = (
    # Seen from any other angle than 0, higher modes depend on the phase at f_ref, even if that is 0.
    Parameter(
        "inclination",
        "the orbit's angle in radians from face on",
        _ANGLE,
        "inclination",
        "iota incl inc",
        at_f_ref=True,
    ),
    Parameter("coa_phase", "the orbital phase at f_ref", _ANGLE, "phiRef", "phase phiref"),
    Parameter("long_asc_nodes", "the angle that turns the two polarizations into each other", _ANGLE, "longAscNodes"),
    # A detector under the source sees cos(2 polarization) h+ - sin(2 polarization) hx. No template has one.
    Parameter("polarization", "the polarization angle", _ANGLE, "polarization", "psi pol"),
)

# These have config keys of their own. In all else they are like those of [region.parameters].
WITH_KEYS = (LAMBDA1, LAMBDA2, ECCENTRICITY)

# A region gives the heavier body's tilt in polar form. These two are no columns: they become spin1x and spin1y.
SPIN1_IN_PLANE = replace(
    SPIN1X, name="spin1_in_plane", meaning="the size of the heavier body's spin in the orbital plane"
)
SPIN1_AZIMUTH = replace(SPIN1X, name="spin1_azimuth", meaning="the direction of the heavier spin in the orbital plane")
# A region with a range for either of these is *oriented*: it also has every value of the angles that go round.
ORIENTING = {SPIN1_IN_PLANE: (0, 1), INCLINATION: (0, 3.142)}
TURNS = {SPIN1_AZIMUTH: 2 * pi, COA_PHASE: 2 * pi, LONG_ASC_NODES: pi / 2}  # half a turn in polarization is a sign

MASSES, SPINS = (MASS1, MASS2), (SPIN1Z, SPIN2Z)
PARAMETERS = {parameter.name: parameter for parameter in (*MASSES, *SPINS, *WITH_KEYS, *IN_PLANE, *ORIENTATION, F_REF)}
_RANKS = {name: rank for rank, name in enumerate(PARAMETERS)}
BASIC = tuple(parameter.name for parameter in (*MASSES, *SPINS))  # the columns that every list of binaries has
MOST_MASS_RATIO = 10_000  # that of the most extreme search; IMRPhenomX stops at 1,000


def in_order(names: Iterable[str]) -> list[str]:
    """Sort parameters: the declared ones as they are declared, and then a model's own by the alphabet."""
    return sorted(names, key=lambda name: (_RANKS.get(name, len(_RANKS)), name))
