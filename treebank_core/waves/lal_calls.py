"""How a binary's parameters reach LALSimulation, as PyCBC hands them on."""

from collections.abc import Iterator, Mapping
from math import cos, sin
from typing import Any

import lal
import lalsimulation
import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..space.lal_names import WHOLE_NUMBERS
from ..space.parameters import MASSES, parameter_named
from .models import STARTING_BY_F_REF, lal_number

_DISTANCE = 1e6 * lal.PC_SI
_ARGUMENTS = dict.fromkeys(
    (
        "phiRef", "m1", "m2", "S1x", "S1y", "S1z", "S2x", "S2y", "S2z", "inclination", "f_ref", "eccentricity",
        "longAscNodes", "polarization", "meanPerAno",
    ),
    0.0,
)  # fmt: skip
_STARTING_BY_F_REF = {getattr(lalsimulation, name, None) for name in STARTING_BY_F_REF}
_WHOLE_NUMBERS = set(WHOLE_NUMBERS.values())
_NO_MULTIBANDING = {"PhenomXHMThresholdMband": 0.0, "PhenomXPHMThresholdMband": 0.0}


def plus_polarizations(approximant: str, binaries: Binaries, frequency: Array) -> Iterator[Array]:
    """Yield each binary's plus polarization at 1 Mpc. LALSimulation's refusal is a RuntimeError."""
    number, sequence = lal_number(approximant), _sequence(frequency)
    for given, options in _calls(binaries, {"f_ref": float(frequency[0])}):
        if number == lalsimulation.TaylorF2Ecc:
            yield _eccentric(given, options, sequence)
        else:
            yield turned(*_at(sequence, number, given, options), given["longAscNodes"] - given["polarization"])


def both_polarizations(approximant: str, binaries: Binaries, frequency: Array) -> Iterator[Array]:
    """Yield each binary's plus and cross polarizations end to end, before any angle turns them into each other."""
    number, sequence = lal_number(approximant), _sequence(frequency)
    for given, options in _calls(binaries, {"f_ref": float(frequency[0])}):
        yield np.concatenate(_at(sequence, number, given, options))


def _sequence(frequency: Array) -> lal.REAL8Vector:
    sequence = lal.CreateREAL8Sequence(len(frequency))
    sequence.data = frequency
    return sequence


def _at(sequence: lal.REAL8Vector, number: int, given: dict[str, float], options: Any) -> tuple[Array, Array]:
    """Return the two polarizations. A model that must start by f_ref does so, and that first value is left out."""
    if extra := int(number in _STARTING_BY_F_REF and 0 < given["f_ref"] < sequence.data[0]):
        sequence = _sequence(np.append(given["f_ref"], sequence.data))
    plus, cross = lalsimulation.SimInspiralChooseFDWaveformSequence(
        given["phiRef"], given["m1"], given["m2"], given["S1x"], given["S1y"], given["S1z"],
        given["S2x"], given["S2y"], given["S2z"], given["f_ref"], _DISTANCE, given["inclination"],
        options, number, sequence,
    )  # fmt: skip
    return plus.data.data[extra:], cross.data.data[extra:]


def evenly_spaced(
    approximant: str, binaries: Binaries, spacing: float, f_lower: Array, f_final: Array, fixed: Mapping[str, Any]
) -> Iterator[tuple[Array, Array]]:
    """Yield each binary's two polarizations at the multiples of a spacing in Hz, by the very call that PyCBC makes.

    They may end early. Where IMRPhenomX would interpolate its modes, which is for fine spacings, it is told not to.
    `fixed` has further values for all binaries, under PyCBC's names.
    """
    number = lal_number(approximant)
    shared = {option: value for name, value in fixed.items() if (option := parameter_named(name).lal)}
    calls = _calls(binaries, shared | (_NO_MULTIBANDING if "PhenomX" in approximant else {}))
    for (given, options), start, end in zip(calls, f_lower.tolist(), f_final.tolist(), strict=True):
        if number in _STARTING_BY_F_REF:
            start = min(start, given["f_ref"] or start)
        plus, cross = lalsimulation.SimInspiralChooseFDWaveform(
            given["m1"], given["m2"], given["S1x"], given["S1y"], given["S1z"],
            given["S2x"], given["S2y"], given["S2z"], _DISTANCE, given["inclination"], given["phiRef"],
            given["longAscNodes"], given["eccentricity"], given["meanPerAno"], spacing, start, end, given["f_ref"],
            options, number,
        )  # fmt: skip
        yield plus.data.data, cross.data.data


def _calls(binaries: Binaries, defaults: dict[str, float]) -> Iterator[tuple[dict[str, float], Any]]:
    """Yield each binary's values under LALSimulation's names, and a dictionary of those that are no arguments."""
    binaries = binaries.only(name for name in binaries.columns if parameter_named(name).lal)
    names, fixed = [parameter_named(name).lal for name in binaries.columns], _ARGUMENTS | defaults
    inserts = {
        name: getattr(lalsimulation, f"SimInspiralWaveformParamsInsert{name}")
        for name in (*names, *fixed)
        if name not in _ARGUMENTS
    }
    in_kilograms = binaries.changed(**{mass.name: binaries.column(mass.name) * lal.MSUN_SI for mass in MASSES})
    for row in in_kilograms.table().tolist():
        given = fixed | dict(zip(names, row, strict=True))
        options = lal.CreateDict()  # anew each time, as models write into it; without one, some lose their taper
        for name, insert in inserts.items():
            insert(options, int(given[name]) if name in _WHOLE_NUMBERS else given[name])
        yield given, options


def turned(plus: Array, cross: Array, angle: float) -> Array:
    """Return the plus polarization along axes that are turned by an angle in radians."""
    return cos(2 * angle) * plus + sin(2 * angle) * cross if angle else plus


def _eccentric(given: dict[str, float], options: lal.Dict, sequence: lal.REAL8Vector) -> Array:
    """SimInspiralChooseFDWaveformSequence lacks TaylorF2Ecc, so this calls the model's own functions, face on."""
    lalsimulation.SimInspiralWaveformParamsInsertEccentricityFreq(options, given["f_ref"])
    lalsimulation.SimInspiralSetQuadMonParamsFromLambdas(options)
    masses = (given["m1"], given["m2"])
    phasing = lalsimulation.SimInspiralTaylorF2AlignedPhasing(
        *(mass / lal.MSUN_SI for mass in masses), given["S1z"], given["S2z"], options
    )
    return lalsimulation.SimInspiralTaylorF2CoreEcc(
        sequence, given["phiRef"], *masses, given["f_ref"], 0.0, _DISTANCE, given["eccentricity"], options, phasing
    ).data.data
