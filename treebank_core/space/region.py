"""The region of parameters that a bank must cover."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, pi
from typing import Any, Protocol

import numpy as np

from ..arrays import Array, Range
from .binaries import Binaries
from .conditions import DERIVED, DURATION, Condition
from .parameters import (
    F_REF,
    MASSES,
    ORIENTING,
    PARAMETERS,
    POLARIZATION,
    SPIN1_AZIMUTH,
    SPIN1_IN_PLANE,
    SPIN1X,
    SPIN1Y,
    SPINS,
    TURNS,
    Parameter,
    in_order,
    parameter_named,
)

MASS_RANGES = ("mass1", "mass2", "mass_ratio", "total_mass", "chirp_mass")  # of a `Region`, and of `Binaries` too
_SPIN_KEYS = {"spin1z": "spin1", "spin2z": "spin2"}
# An exact duration is slow, so a cut on it first asks a table. A *tolerance* is the share by which that may be off:
# a binary so near the cut's edge gets its exact duration.
ROUGH, USUAL_TOLERANCE, EXACT = 0.0, 0.15, inf
# Equal masses are a strip of mass ratios up to this, so that the region has an area. Its binaries are put on the line.
EQUAL_MASSES = 1 + 1e-9


class Durations(Protocol):
    """How long binaries last as templates, which takes a waveform model to say. Each answer is a few (N,) values."""

    def rough(self, binaries: Binaries, tolerance: float) -> list[Array]:
        """Return seconds that are quick to find, and that span a share `tolerance` either way."""

    def exact(self, binaries: Binaries) -> list[Array]:
        """Return seconds between which PyCBC's lie."""


@dataclass(frozen=True)
class Region:
    """Closed ranges of mass, spin and further parameters. Only systems with mass1 >= mass2 belong to it.

    A body under `ns_max_mass` takes `ns_spin` and any other `bh_spin`; `spin1` and `spin2` narrow one
    body's range further.
    """

    mass1: Range
    mass2: Range
    mass_ratio: Range = (1.0, inf)
    total_mass: Range = (0.0, inf)
    chirp_mass: Range = (0.0, inf)
    bh_spin: Range = (0.0, 0.0)
    ns_spin: Range = (0.0, 0.0)
    ns_max_mass: float = 3.0
    spin1: Range = (-1.0, 1.0)
    spin2: Range = (-1.0, 1.0)
    further: Mapping[str, Range] = field(default_factory=dict)  # any others, by name; one that is absent is zero
    cuts: tuple[Condition, ...] = ()  # beyond the ranges; all of them hold
    durations: Durations | None = None  # if a cut may name `template_duration`
    tolerance: float = USUAL_TOLERANCE  # with which `keeps` judges one, unless it is told otherwise

    def cut_by(self, conditions: Iterable[Condition]) -> "Region":
        """Return the part that meets some conditions. Whatever of them a range can say becomes that range."""
        region = self
        for part in (part for condition in conditions for part in condition.parts()):
            narrowed = region._narrowed(*simple) if (simple := part.as_range()) else None
            region = narrowed or replace(region, cuts=(*region.cuts, part))
        return region

    def _narrowed(self, name: str, ends: Range) -> "Region | None":
        if name in MASS_RANGES:
            low, high = overlap(getattr(self, name), ends)
            if low == high and name not in PARAMETERS:  # only a body's own mass may have no width
                high = np.nextafter(low, -inf)
            return replace(self, **{name: (low, high)})  # type: ignore[arg-type]
        parameter = parameter_named(name)
        left = [overlap(kind, ends) for kind in self.limits[parameter]] if parameter in self.limits else []
        if not left or any(low > high for low, high in left):  # a piece with nothing left is for a cut to empty
            return None
        if key := _SPIN_KEYS.get(name):
            return replace(self, **{key: overlap(getattr(self, key), ends)})  # type: ignore[arg-type]
        return replace(self, further={**self.further, name: overlap(self.further[name], ends)})

    def keeps(self, binaries: Binaries, tolerance: float | None = None) -> Array:
        """Tell which binaries pass the cuts. A duration is exact if a change by the `tolerance` would tip a cut."""
        tolerance = self.tolerance if tolerance is None else tolerance
        timed = [cut for cut in self.cuts if DURATION in cut.names]
        kept = all_hold([cut for cut in self.cuts if cut not in timed], binaries)
        if timed and self.durations and len(rows := np.flatnonzero(kept)):
            if np.isfinite(tolerance):
                some = binaries[rows]
                verdicts = np.array(
                    [all_hold(timed, some, seconds) for seconds in self.durations.rough(some, tolerance)]
                )
                kept[rows], rows = verdicts.all(axis=0), rows[verdicts.any(axis=0) != verdicts.all(axis=0)]
            if len(some := binaries[rows]):
                kept[rows] = np.all([all_hold(timed, some, each) for each in self.durations.exact(some)], axis=0)
        return kept

    @cached_property
    def limits(self) -> dict[Parameter, Array]:
        """For the spins and each further parameter that is not zero, [is a black hole, lower or upper] limits."""
        limits = {
            spin: np.array([overlap(own, kind) for kind in (self.ns_spin, self.bh_spin)])
            for spin, own in zip(SPINS, (self.spin1, self.spin2), strict=True)
        }
        for parameter in map(parameter_named, in_order(self.further)):
            given = self.further[parameter.name]
            if parameter not in ORIENTING and (any(given) or parameter.is_models_own):
                limits[parameter] = np.array([given, (0, 0) if parameter.neutron_stars_only else given], float)
        return limits | {parameter: np.array([ends, ends]) for parameter, ends in self.orientation.items()}

    @cached_property
    def orientation(self) -> dict[Parameter, Array]:
        """The limits of the last axes, which tilt and turn a binary. The very last is the angle of polarization."""
        given = {
            each: np.minimum(self.further[each.name], pi) for each in ORIENTING if any(self.further.get(each.name, ()))
        }
        turns = [each for each in TURNS if given and (each is not SPIN1_AZIMUTH or SPIN1_IN_PLANE in given)]
        return given | {each: np.array([0, TURNS[each]]) for each in turns}

    @property
    def further_parameters(self) -> list[Parameter]:
        """Those that are uniform within a range, besides the masses and the aligned spins: tides, or a model's own."""
        return [parameter for parameter in self.limits if parameter not in (*SPINS, *self.orientation)]

    @property
    def ranged_parameters(self) -> list[Parameter]:
        """Those that have a range of their own, besides the masses and the aligned spins."""
        return [parameter for parameter in self.limits if parameter not in (*SPINS, *TURNS)]

    @cached_property
    def spin_table(self) -> Array:
        """Spin limits, indexed by [body, is a black hole, lower or upper]."""
        return np.array([self.limits[spin] for spin in SPINS])

    def limits_at(self, parameter: Parameter, binaries: Binaries) -> tuple[Array, Array]:
        """Return the least and the greatest value that a parameter may have with each binary's masses."""
        mass = binaries.column(MASSES[parameter.body or 0].name)
        low, high = self.limits.get(parameter, np.zeros((2, 2)))[(mass >= self.ns_max_mass).astype(int)].T
        return low, high

    def chi_eff_limits(self, binaries: Binaries) -> tuple[Array, Array]:
        """Return the mass-weighted means of the two bodies' lower and of their upper spin limits."""
        ends = zip(*(self.limits_at(spin, binaries) for spin in SPINS), strict=True)
        low, high = (binaries.changed(spin1z=spin1, spin2z=spin2).chi_eff for spin1, spin2 in ends)
        return low, high

    def contains_masses(self, binaries: Binaries) -> Array:
        """Tell which binaries are within every range of mass."""
        inside = binaries.mass1 >= binaries.mass2
        for name in MASS_RANGES:
            value, (low, high) = getattr(binaries, name), getattr(self, name)
            inside &= (low <= value) & (value <= high)
        return inside

    def contains(self, binaries: Binaries) -> Array:
        """Tell which binaries are within every range, and pass the cuts."""
        inside = self.contains_masses(binaries)
        free = {*MASSES, F_REF, *((*TURNS, POLARIZATION, SPIN1X, SPIN1Y) if self.orientation else ())}
        for parameter in {*self.limits, SPIN1_IN_PLANE, *map(parameter_named, binaries.columns)} - free:
            value, (low, high) = binaries.column(parameter.name), self.limits_at(parameter, binaries)
            inside &= (low - (1e-12 if parameter is SPIN1_IN_PLANE else 0) <= value) & (value <= high)
        inside[inside] = self.keeps(binaries[inside])
        return inside

    def projected(self, binaries: Binaries) -> Binaries:
        """Return binaries without the parameters that the region does not have."""
        tilts = (SPIN1X, SPIN1Y) if SPIN1_IN_PLANE in self.limits else ()
        turned = (POLARIZATION,) if self.orientation else ()
        return binaries.only(parameter.name for parameter in (*self.limits, F_REF, *tilts, *turned))

    def clip_masses(self, binaries: Binaries) -> Binaries:
        """Undo the rounding that puts a mass just outside its range, or mass2 over mass1."""
        mass1 = np.clip(binaries.mass1, max(self.mass1[0], self.mass2[0]), self.mass1[1])
        if self.mass_ratio[1] <= EQUAL_MASSES:
            mass1 = np.minimum(mass1, self.mass2[1])
            return binaries.changed(mass1=mass1, mass2=mass1)
        mass2 = np.clip(binaries.mass2, self.mass2[0], np.minimum(self.mass2[1], mass1))
        return binaries.changed(mass1=mass1, mass2=mass2)

    def with_fixed_masses(self, binaries: Binaries) -> Binaries:
        """Give a mass whose range has no width its very value, which a logarithm and its inverse would round."""
        ranges = {mass.name: getattr(self, mass.name) for mass in MASSES}
        return binaries.changed(**{name: low for name, (low, high) in ranges.items() if low == high})


def all_hold(cuts: list[Condition], binaries: Binaries, seconds: Array | None = None) -> Array:
    """Tell which binaries meet every condition. Those on duration need the `seconds` that each lasts."""

    def quantity(name: str) -> Any:
        return seconds if name == DURATION else getattr(binaries, name) if name in DERIVED else binaries.column(name)

    held = np.ones(len(binaries), bool)
    for cut in cuts:
        held &= cut.holds(quantity)
    return held


def overlap(first: Range, second: Range) -> Range:
    """Return what two ranges share; its ends are in the wrong order if that is nothing."""
    return float(max(first[0], second[0])), float(min(first[1], second[1]))
