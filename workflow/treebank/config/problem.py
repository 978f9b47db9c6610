"""A problem: a checked config with its noise curve. It is all that a task needs besides other tasks' results."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

import numpy as np

from treebank_core.arrays import Array
from treebank_core.measuring.promise import Promise
from treebank_core.space.binaries import Binaries
from treebank_core.space.cubes import corner_binaries
from treebank_core.space.parameters import ORIENTING, PARAMETERS, WITH_KEYS
from treebank_core.space.region import EQUAL_MASSES, Region
from treebank_core.space.sources import Listed, Observed, Sources
from treebank_core.space.tightening import tightened
from treebank_core.space.zones import GivenZone, Zone, divide
from treebank_core.tree.growth import Tree
from treebank_core.waves.generator import WaveformError
from treebank_core.waves.own_parameters import OwnParameters
from treebank_core.waves.pycbc_calls import MissingModel
from treebank_core.waves.sensitivity import NoiseCurve
from treebank_core.waves.templates import Templates
from treebank_core.waves.traits import RegionTraits, has_smooth_waveforms
from treebank_core.waves.waveform import SignalModel
from treebank_core.waves.zone_models import ZoneDurations, ZoneModels

from ..disk.toml_tables import show
from ..errors import InputError, RunError
from ..formats.header import Ignored
from ..formats.version import FORMAT_VERSION
from .approximants import approximant_name, lack
from .curve_choice import check_heard, load_noise
from .design import check_cuts, check_placement, check_zones, hits, warn_of_absent_names, warn_of_outsiders
from .feasibility import (
    check_cycles,
    check_further_parameters,
    check_region,
    check_waveforms,
    has_room,
    later_f_ref,
    warn_of_model,
    warn_of_surprises,
)
from .given import NOTHING_GIVEN, NOTHING_KEPT, Given, read_kept, read_sources
from .in_band import check_in_band, in_band, is_too_heavy
from .keys import NO_SOURCES, OBSERVED, Config, load_config
from .packages import plugins, waveform_packages
from .tilts import check_kept_orientation, check_orientation
from .trials import check_parameters_matter, check_pycbc_can_filter

_PACKAGES = ("gw-treebank", "lalsuite", "numpy", "zarr", "h5py", "distributed")


@dataclass(frozen=True, eq=False)
class Problem:
    """A resolved config and its noise curve."""

    config: Config
    noise: NoiseCurve  # cut to the band
    whole_noise: NoiseCurve  # out to its own ends; a run of format 1 kept only the band
    given: Given = NOTHING_GIVEN

    @cached_property
    def own(self) -> OwnParameters:
        """What the models are given besides masses, aligned spins and orientations."""
        region, values = self.config.region, self.config.waveform.parameters
        ranged = {each.name: getattr(region, each.name) for each in WITH_KEYS if any(getattr(region, each.name))}
        ranged |= {name: (float(value), float(value)) for name, value in values.items() if name in PARAMETERS}
        return OwnParameters(ranged | region.parameters, {name: values[name] for name in values if name not in ranged})

    @cached_property
    def bare_ranges(self) -> Region:
        """The ranges alone, which know nothing of a waveform model."""
        keys = self.config.region.model_dump(exclude_none=True, exclude={"cuts", "parameters"})
        further = {parameter.name: keys.pop(parameter.name) for parameter in (*WITH_KEYS, *ORIENTING)}
        if keys.get("mass_ratio") == (1, 1):
            keys["mass_ratio"] = (1, EQUAL_MASSES)
        return Region(**keys, further=further | dict(self.own.ranged))

    @cached_property
    def ranges_as_given(self) -> Region:
        """The region before its cuts, with any binaries that are too heavy for the band."""
        return replace(self.bare_ranges, durations=ZoneDurations(self.models, self.bare_ranges))

    @cached_property
    def region_as_given(self) -> Region:
        """The same after its cuts."""
        return self.ranges_as_given.cut_by(map(self.config.condition, self.config.region.cuts))

    @cached_property
    def ranges(self) -> Region:
        """The region before its cuts, as far as it has signals in the band."""
        region = in_band(self.ranges_as_given, self.limiting_model)
        return replace(region, durations=ZoneDurations(self.models, region))

    @cached_property
    def region(self) -> Region:
        """The binaries to cover."""
        return tightened(self.ranges.cut_by(map(self.config.condition, self.config.region.cuts)))

    @cached_property
    def all_zones(self) -> list[Zone]:
        """Each zone and the rest of the region, the highest match first, also those that are empty."""
        given = [GivenZone(**zone.model_dump()) for zone in self.config.zone]
        return divide(self.region, self.config.bank.minimal_match, given)

    @cached_property
    def zones(self) -> list[Zone]:
        """Those that hold any signals. Without a `[[zone]]`, that is the whole region."""
        return [zone for zone in self.all_zones if not self.config.zone or hits(zone.region)]

    def zone_of(self, signals: Binaries) -> Array:
        """Return each signal's place in `zones`. One that is outside the region takes the last, the least demanding."""
        found = np.full(len(signals), len(self.zones) - 1)
        for number, zone in enumerate(self.zones[:-1]):
            found[zone.region.contains(self.region.projected(signals))] = number
        return found

    @cached_property
    def sources(self) -> Sources | None:
        """The likely sources."""
        named = self.config.bank.sources
        return None if named == NO_SOURCES else Observed() if named == OBSERVED else Listed(self.given.sources)

    @property
    def spends_on_sources(self) -> bool:
        """Whether templates may be added for the likely sources."""
        return self.sources is not None and self.config.bank.sources_share > 0

    @cached_property
    def model(self) -> SignalModel:
        """The waveforms and the inner product, outside the zones that have models of their own."""
        keys = self.config.waveform.model_dump(exclude={"parameters"}) | self.config.search.model_dump()
        model, whole = SignalModel(self.noise, **keys, own=self.own), self.bare_ranges
        zones = [(zone.approximant, self.config.condition(zone.where)) for zone in self.config.zone if zone.approximant]
        parts = {name: replace(whole.cut_by([where]), cuts=()) for name, where in zones}
        parts = {name: part if has_room(part) else whole for name, part in parts.items()} | {model.approximant: whole}
        regions = {name: in_band(part, replace(model, approximant=name)) for name, part in parts.items()}
        return replace(model, measured=RegionTraits(model, regions))

    @cached_property
    def models(self) -> ZoneModels:
        """The model of every binary."""
        zones = (zone for zone in self.config.zone if zone.approximant)
        return ZoneModels(self.model, tuple((self.config.condition(z.where), str(z.approximant)) for z in zones))

    @cached_property
    def is_smooth(self) -> bool:
        """Whether every zone's waveforms have a smooth amplitude and phase."""
        return all(has_smooth_waveforms(self.models.of(zone), zone.region) for zone in self.zones)

    @cached_property
    def packages(self) -> dict[str, str]:
        """The version, on this machine, of each package that shapes the bank."""
        return waveform_packages(self.models.named.values())

    def require_models(self) -> None:
        """Refuse to go on if a model cannot be made here, as may be for a run that was built elsewhere."""
        for name, model in self.models.named.items():
            if why := lack(model):
                key = "waveform" if name == self.model.approximant else "zone"
                raise InputError(f'{key}.approximant is "{name}", {why}; {why.fix}')

    @property
    def approximants(self) -> list[str]:
        """The models that make the bank's new templates, each once."""
        return list(dict.fromkeys(self.models.of(zone).approximant for zone in self.zones))

    @cached_property
    def limiting_model(self) -> SignalModel:
        """The model that sets the greatest mass that has a signal in the band."""
        parts = ((self.ranges_as_given.cut_by([where]), self.models.named[name]) for where, name in self.models.zones)
        ending = [model for part, model in parts if is_too_heavy(part, model)]
        return min([self.model, *ending], key=lambda model: model.heaviest)

    def promise(self, zone: Zone) -> Promise:
        """Return what the bank is to achieve in a zone."""
        return Promise(zone.minimal_match, self.config.bank.coverage, self.config.bank.promise == "snr")

    def templates(self, binaries: Binaries, f_lower: Array) -> Templates:
        """Return the kept templates, and then some new ones."""
        return Templates.join(self.given.kept.templates(self.model), self.models.templates(binaries, f_lower))

    @cached_property
    def tree(self) -> Tree:
        """The tree's rules, as configured."""
        settings = self.config.tree.model_dump(exclude={"split_depth"})
        model = self.model.relative().up_to_the_end_of(corner_binaries(self.region))
        return Tree(self.region, model, self.config.bank.minimal_match, **settings)

    @cached_property
    def noise_checksum(self) -> str:
        """SHA-256 of the curve's frequencies and then its PSD, as little-endian float64."""
        return hashlib.sha256(np.array([self.noise.frequency, self.noise.psd], "<f8").tobytes()).hexdigest()

    def provenance(self) -> dict[str, Any]:
        """Return what every stored file says about how it was made."""
        return {
            "format_version": FORMAT_VERSION,
            "config": self.config.model_dump(mode="json"),
            "versions": _versions() | self.packages,
            "noise_checksum": self.noise_checksum,
        } | ({"plugins": found} if (found := plugins(self.models.named.values())) else {})


@cache
def _versions() -> dict[str, str]:
    return {"python": python_version()} | {name: version(name) for name in _PACKAGES}


def load_problem(
    source: Path | Mapping[str, Any], overrides: Sequence[str] = (), *, to_build: bool = True
) -> tuple[Problem, str]:
    """Read and check a config and its noise curve. Also returns a line that describes the curve.

    Unless it is `to_build` a bank, the banks that it extends are not read.
    """
    config = _with_known_models(load_config(source, overrides))
    noise = load_noise(config)
    problem = Problem(config.changed("noise", model=noise.model), noise.in_band, noise.whole)
    check_placement(config)
    check_region(problem.bare_ranges)
    check_cycles(problem.bare_ranges, config.waveform.f_low)
    problem.require_models()
    check_in_band(problem.ranges_as_given, problem.limiting_model)
    if f_ref := max(later_f_ref(problem.ranges, model) or 0 for model in problem.models.named.values()):
        problem = replace(problem, config=problem.config.changed("waveform", f_ref=f_ref))
    model, ranges = problem.model, problem.ranges
    check_further_parameters(config, ranges)
    check_orientation(config, ranges)
    check_waveforms(ranges, model)
    check_heard(ranges, model)
    _check_zone_models(problem)
    check_parameters_matter(ranges, list(problem.models.named.values()))
    check_pycbc_can_filter(ranges, model, noise.whole)
    warn_of_absent_names(config, ranges)
    check_cuts(config, ranges)
    if config.zone:
        check_zones(config, problem.region, problem.all_zones)
    warn_of_surprises(problem.config, ranges, model)
    for name, own in problem.models.named.items():
        warn_of_model(own, [zone.region for zone in problem.zones if problem.models.of(zone).approximant == name])
    bank = config.bank
    ignored, is_listed = Ignored(bank.ignore_columns), bank.sources not in (OBSERVED, NO_SOURCES)
    given = Given(
        read_kept(list(map(Path, bank.extend)), problem.models, ignored) if bank.extend and to_build else NOTHING_KEPT,
        read_sources(Path(bank.sources), ranges, ignored, problem.own) if is_listed else NOTHING_GIVEN.sources,
    )
    if to_build:
        ignored.warn_of_absent()
    check_kept_orientation(config, ranges, model, given.kept.templates(model))
    warn_of_outsiders(problem.region, given)
    object.__setattr__(problem, "given", given)  # not a copy, which would make the table of durations again
    return problem, noise.description


def _with_known_models(config: Config) -> Config:
    """Return a config with every approximant as LALSimulation or PyCBC spells it."""
    zones = tuple(
        zone
        if zone.approximant is None
        else zone.model_copy(update={"approximant": approximant_name(zone.approximant, "zone.approximant")})
        for zone in config.zone
    )
    config = config.changed("waveform", approximant=approximant_name(config.waveform.approximant))
    return config.model_copy(update={"zone": zones})


def _check_zone_models(problem: Problem) -> None:
    """Put each zone's model through the checks of the whole region's."""
    for zone in problem.config.zone:
        part = problem.ranges.cut_by([problem.config.condition(zone.where)])
        if zone.approximant and has_room(part) and hits(part):
            config = problem.config.changed("waveform", approximant=zone.approximant)
            try:
                check_further_parameters(config, problem.ranges)
                check_orientation(config, problem.ranges, quiet=True)
                check_waveforms(part, problem.models.named[zone.approximant])
                check_pycbc_can_filter(part, problem.models.named[zone.approximant], problem.whole_noise)
            except InputError as error:
                fault = str(error).replace("waveform.approximant", "zone.approximant")
                raise InputError(f"in the zone {show(zone.where)}, {fault}") from None


@contextmanager
def waveform_failures(prefix: str = "", *, is_input: bool = False) -> Iterator[None]:
    """Report a waveform that cannot be made as a failed run; or as bad input, if the user's own model `is_input`."""
    try:
        yield
    except MissingModel as error:
        raise RunError(f"{prefix}{error}") from None
    except WaveformError as error:
        if is_input:
            raise InputError(f"{prefix}{error}; mend the model, or narrow the ranges to leave that out") from None
        raise RunError(f"{prefix}{error}") from None
