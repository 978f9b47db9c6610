"""The keys of a config, each with its default and its limits. The config reference is made from this file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os.path import exists, expanduser
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, create_model, model_validator

from treebank_core.space.conditions import DURATION, Condition
from treebank_core.space.parameters import F_REF, MASS1, ORIENTING, SPIN1Z, WITH_KEYS, Parameter
from treebank_core.waves.waveform import NARROWEST_BAND

from ..disk.toml_tables import Section, fold_case, parse_override, read_toml, show, validate
from ..errors import InputError
from ..formats.tables import file_and_table
from .own_keys import MOST_FIXED, MOST_RANGED, belongs_in_a_table, checked_ranges, checked_values


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("the lower end must come first")
    return ends


def _is_condition(text: str, info: ValidationInfo) -> str:
    region = (info.context or {}).get("region")  # as it was typed
    parameters = region.get("parameters") if isinstance(region, Mapping) else None
    Condition.parse(text, map(str, parameters) if isinstance(parameters, Mapping) else ())
    return text


def _with_parameters(section: Any, name: str, checked: Callable[[Any], dict[str, Any]]) -> Any:
    """Check a section's table `parameters`, whose errors name their own keys."""
    if not isinstance(section, Mapping):
        return section
    if stray := next(filter(belongs_in_a_table, section), None):
        raise ValueError(f"unknown key {name}.{stray} = {show(section[stray])}; put it under [{name}.parameters]")
    return {**section, "parameters": checked(section["parameters"])} if "parameters" in section else section


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | Mapping) else value


def _comma_separated(value: Any) -> Any:
    return column_names(value) if isinstance(value, str) else value


def column_names(text: str) -> tuple[str, ...]:
    """Split `NAME,...`."""
    return tuple(filter(None, map(str.strip, text.split(","))))


def _each_once(names: tuple[str, ...]) -> tuple[str, ...] | str:
    if len({name.strip().lower() for name in names}) < len(names):
        raise ValueError("one is given twice")
    return names if len(names) > 1 else names[0]


def _wide(ends: tuple[float, float], info: ValidationInfo) -> tuple[float, float]:
    if ends[0] == ends[1] and not (info.field_name == "mass_ratio" and ends[0] == 1):
        raise ValueError("only mass1, mass2 and the spins may have zero width, and a mass_ratio of [1, 1]")
    return ends[0], min(ends[1], _NO_CUT)


_NO_CUT = 1e12  # stands for an upper end of inf, which JSON cannot hold
OBSERVED, NO_SOURCES = "observed", "none"
LOWEST_FREQUENCY, MOST_SAMPLE_RATE = 1e-5, 65_536
_MOST_CUTS, _MOST_ZONES, _MOST_FILES = 100, 20, 100
Number = Annotated[float, Field(strict=True)]
Whole = Annotated[int, Field(strict=True)]
_Mass = Annotated[Number, Field(ge=MASS1.limits[0], le=MASS1.limits[1])]
_Spin = Annotated[Number, Field(ge=SPIN1Z.limits[0], le=SPIN1Z.limits[1])]
_End = Annotated[Number, Field(ge=0, allow_inf_nan=True)]
Masses = Annotated[tuple[_Mass, _Mass], AfterValidator(_rising)]
Spins = Annotated[tuple[_Spin, _Spin], AfterValidator(_rising)]
Cut = Annotated[tuple[_End, _End], AfterValidator(_rising), AfterValidator(_wide)]
_Condition = Annotated[str, AfterValidator(_is_condition)]
_Path = Annotated[str, Field(pattern=r"^[^\x00]+$")]
_Match = Annotated[Number, Field(ge=0.5, le=0.9999)]
_MATCH = "as a fraction within 0.5 to 0.9999, such as 0.97"
_MASSES = "as [least, most] in solar masses, within 0.01 to 1e9"
_SPINS = "as [least, most] within -1 to 1"


class _MassesAndSpins(Section):
    mass1: Masses = Field(description=f"the heavier body's mass {_MASSES}")
    mass2: Masses = Field(description=f"the lighter body's mass {_MASSES}")
    mass_ratio: Cut | None = Field(None, description="a cut on mass1 / mass2 as [least, most], such as [1, 20]")
    total_mass: Cut | None = Field(None, description="a cut on mass1 + mass2 as [least, most] in solar masses")
    chirp_mass: Cut | None = Field(None, description="a cut on chirp mass as [least, most] in solar masses")
    bh_spin: Spins = Field((0.0, 0.0), description=f"a black hole's aligned spin {_SPINS}")
    ns_spin: Spins | None = Field(None, description=f"a neutron star's aligned spin {_SPINS}; bh_spin if not set")
    ns_max_mass: Number = Field(
        3.0, gt=0, description="the positive mass, in solar masses, under which a body is a neutron star"
    )
    spin1: Spins | None = Field(None, description=f"a further limit on the heavier body's spin {_SPINS}")
    spin2: Spins | None = Field(None, description=f"a further limit on the lighter body's spin {_SPINS}")
    cuts: Annotated[tuple[_Condition, ...], BeforeValidator(_listed)] = Field(
        (),
        max_length=_MOST_CUTS,
        description=f'up to {_MOST_CUTS} conditions that all hold, such as ["template_duration >= 0.15"]',
    )
    parameters: dict[str, tuple[float, float]] = Field(
        {}, description=f"a table of up to {MOST_RANGED} further ranges, under the names that the model takes"
    )

    @model_validator(mode="before")
    @classmethod
    def _checked_parameters(cls, section: Any) -> Any:
        return _with_parameters(section, "region", checked_ranges)


def _range_key(parameter: Parameter) -> Any:
    least, most = parameter.limits
    end: Any = Annotated[Number, Field(ge=least, le=most)]
    meaning = f"{parameter.meaning} as [least, most] within {least:,} to {most:,}"
    meaning += "; a black hole's is 0" * parameter.neutron_stars_only
    return Annotated[tuple[end, end], AfterValidator(_rising)], Field((0.0, 0.0), description=meaning)


if TYPE_CHECKING:
    RegionConfig = _MassesAndSpins
else:
    RegionConfig = create_model(
        "RegionConfig",
        __base__=_MassesAndSpins,
        __module__=__name__,
        __doc__="Every key but `ns_max_mass`, `cuts` and `parameters` is a closed range, `[least, most]`.",
        **{parameter.name: _range_key(parameter) for parameter in WITH_KEYS},
        **{each.name: _range_key(replace(each, limits=ends)) for each, ends in ORIENTING.items()},
    )


class NoiseConfig(Section):
    """The detector's noise curve: a named model or a file."""

    model: str | None = Field(
        None,
        description='"O4" (used if no file is given) or a LALSimulation name, such as "aLIGOZeroDetHighPower"',
    )
    file: str | None = Field(
        None,
        pattern=r"^[^\x00]+$",
        description="the path of a noise curve in quotes, relative to the config",
    )
    instrument: str | Annotated[tuple[str, ...], Field(min_length=1), AfterValidator(_each_once)] | None = Field(
        None,
        description='the curve to take from a file of several, such as "L1", or ["H1", "L1"] for their harmonic mean',
    )
    kind: Literal["psd", "asd"] | None = Field(
        None, description='"psd" or "asd", for what a file holds; detected if not set'
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.model is not None and self.file is not None:
            raise ValueError(f"noise.model is {show(self.model)} and noise.file is {show(self.file)}; keep one")
        for key in ("instrument", "kind"):
            if self.file is None and getattr(self, key):
                raise ValueError(f"noise.{key} is {show(getattr(self, key))}; remove it, or give noise.file")
        return self


def _frequency(default: float | None, meaning: str, more: str = "") -> Any:
    within = f"{meaning} in Hz, within {LOWEST_FREQUENCY:g} to {F_REF.limits[1]:,}{more}"
    return Field(default, ge=LOWEST_FREQUENCY, le=F_REF.limits[1], description=within)


class WaveformConfig(Section):
    """The waveform model and the band."""

    approximant: str = Field(
        "IMRPhenomD",
        description='a model of LALSimulation, of PyCBC or of a plugin, such as "IMRPhenomXAS" or "TaylorF2"',
    )
    f_low: Number = _frequency(15.0, "the band's lower end")
    f_high: Number = _frequency(1024.0, "the band's upper end")
    max_duration: Number | None = Field(
        None, gt=0, description="a positive time in seconds; a template that PyCBC finds longer starts above f_low"
    )

    snr_kept: Number | None = Field(
        None,
        ge=0.5,
        le=1,
        description="the share of its SNR, within 0.5 to 1, that a template keeps as it starts above f_low",
    )
    f_ref: Number | None = _frequency(None, "where eccentricity and orientation are given,", "; f_low if not set")
    parameters: dict[str, Whole | float | str] = Field(
        {}, description=f"a table of up to {MOST_FIXED} fixed numbers or texts, under the names that the model takes"
    )

    @model_validator(mode="before")
    @classmethod
    def _checked_parameters(cls, section: Any) -> Any:
        return _with_parameters(section, "waveform", checked_values)

    @model_validator(mode="after")
    def _band(self) -> Self:
        if self.f_high < NARROWEST_BAND * self.f_low:
            raise ValueError(
                f"waveform.f_high is {self.f_high:g} and waveform.f_low is {self.f_low:g}; "
                "give an f_high at least 10% above f_low"
            )
        return self


class SearchConfig(Section):
    """The search that will filter with the bank."""

    sample_rate: Number | None = Field(
        None,
        ge=2 * LOWEST_FREQUENCY,
        le=MOST_SAMPLE_RATE,
        description=f"the rate in Hz at which it samples its SNR, from twice waveform.f_high to {MOST_SAMPLE_RATE:,}",
    )


class BankConfig(Section):
    """What the bank promises, and how its templates are placed."""

    minimal_match: _Match = Field(0.97, description=f"the match to reach {_MATCH}")
    promise: Literal["match", "snr"] = Field(
        "match", description='what is to reach minimal_match: the "match", or the share of the "snr" that is recovered'
    )
    placement: Literal["optimized", "centers"] = Field(
        "optimized",
        description='"optimized" (by real matches) or "centers" (one template at each leaf\'s center)',
    )
    coverage: Number = Field(
        0.995,
        ge=0.5,
        le=0.9999,
        description="the fraction of signals to reach minimal_match, within 0.5 to 0.9999",
    )
    effort: Number = Field(
        1, ge=1, le=100, description="about how many times as long to work, for a smaller bank, within 1 to 100"
    )
    seed: Whole = Field(0, ge=0, lt=2**63, description="a whole number from 0 up that fixes every random choice")
    max_templates: Number = Field(
        50_000_000,
        ge=1,
        le=1e9,
        description="the largest estimated size to accept, within 1 to 1,000,000,000",
    )
    extend: Annotated[tuple[_Path, ...], BeforeValidator(_listed)] = Field(
        (),
        max_length=_MOST_FILES,
        description=f"the paths of up to {_MOST_FILES} banks whose templates are kept, relative to the config",
    )
    keep_rows: Annotated[bool, Field(strict=True)] = Field(
        False, description="true to put the kept templates first, in their old order, or false to sort all rows"
    )
    sources: _Path = Field(
        OBSERVED, description='the likely sources: "observed", "none", or the path of an injection list'
    )
    sources_share: Number = Field(
        0.05, ge=0, le=1, description="the most templates to spend on them, as a share of the rest, within 0 to 1"
    )
    ignore_columns: Annotated[tuple[str, ...], BeforeValidator(_comma_separated)] = Field(
        (), description='the columns to pass over in banks and lists that are read, such as ["lambda_tilde"]'
    )


class ZoneConfig(Section):
    """A part of the region with a minimal match or a waveform model of its own."""

    where: _Condition = Field(description='a condition in quotes, such as "total_mass > 100"')
    minimal_match: _Match | None = Field(None, description=f"the match to reach there {_MATCH}")
    approximant: str | None = Field(None, description='the model of its templates and signals, such as "SPAtmplt"')


class TreeConfig(Section):
    """How the tree is grown."""

    metric: Literal["fisher", "deterministic", "iterative"] = Field(
        "fisher", description='"fisher" (fast), or the paper\'s "deterministic" or "iterative"'
    )
    templates_per_cell: Number = Field(
        0.6,
        ge=1e-6,
        description="the paper's N*, from 1e-6 up: centers split a cell that needs more templates",
    )
    epsilon: Number = Field(
        0.1,
        ge=0,
        lt=1,
        description="the change in sqrt(det g) under which a metric is reused, from 0 to under 1",
    )
    min_cell_volume: Number | None = Field(
        None, gt=0, description="a positive coordinate volume; no cell is split into halves smaller than this"
    )
    max_cell_volume: Number | None = Field(
        None, ge=1e-30, description="a positive coordinate volume; centers split any cell larger than this"
    )
    split_depth: Whole | None = Field(
        None,
        ge=0,
        le=16,
        description="the depth, 0 to 16, at which subtrees become tasks; by size if not set",
    )

    @model_validator(mode="after")
    def _volumes(self) -> Self:
        if self.min_cell_volume and self.max_cell_volume and self.max_cell_volume < 2 * self.min_cell_volume:
            raise ValueError(
                f"tree.max_cell_volume is {self.max_cell_volume:g} and tree.min_cell_volume is "
                f"{self.min_cell_volume:g}; cells are halved, so give a maximum of at least twice the minimum"
            )
        return self


class Config(Section):
    """A whole config."""

    region: RegionConfig
    noise: NoiseConfig = NoiseConfig()
    waveform: WaveformConfig = WaveformConfig()
    search: SearchConfig = SearchConfig()
    bank: BankConfig = BankConfig()
    tree: TreeConfig = TreeConfig()
    zone: Annotated[tuple[ZoneConfig, ...], BeforeValidator(_listed)] = Field(
        (),
        max_length=_MOST_ZONES,
        description=f"up to {_MOST_ZONES} [[zone]] tables, each with where, and a minimal_match or an approximant",
    )

    @model_validator(mode="after")
    def _sampled_fast_enough(self) -> Self:
        if why := too_slow(self.search.sample_rate, self.waveform.f_high):
            raise ValueError(f"search.sample_rate {why}")
        return self

    @model_validator(mode="after")
    def _zones_set_something(self) -> Self:
        for zone in self.zone:
            if zone.minimal_match is None and zone.approximant is None:
                raise ValueError(f"the zone {show(zone.where)} sets nothing; give it a minimal_match or an approximant")
            if zone.approximant is not None and DURATION in self.condition(zone.where).names:
                raise ValueError(
                    f"zone.where is {show(zone.where)}, but a {DURATION} depends on the approximant that this zone "
                    "chooses; give its edge in masses and spins"
                )
        return self

    @model_validator(mode="after")
    def _each_parameter_once(self) -> Self:
        for name in self.waveform.parameters:
            if name.lower() in map(str.lower, self.region.parameters):
                raise ValueError(f"{name} is in both [region.parameters] and [waveform.parameters]; keep one")
        return self

    def condition(self, text: str) -> Condition:
        """Read a cut, or the edge of a zone."""
        return Condition.parse(text, self.region.parameters)

    def flat(self) -> dict[str, Any]:
        """Return every setting under its `section.key`."""
        sections = self.model_dump(mode="json")
        zones = {"zone": sections.pop("zone")}
        return {f"{name}.{key}": value for name, keys in sections.items() for key, value in keys.items()} | zones

    def changed(self, section: str, **values: Any) -> Self:
        """Return a copy with some keys of one section replaced."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})


def too_slow(sample_rate: float | None, f_high: float) -> str | None:
    """Say why a sample rate cannot hold a band, in words that follow the rate's name. None if it can."""
    if sample_rate is None or sample_rate >= 2 * f_high:
        return None
    return (
        f"is {sample_rate:g}, which cannot hold the band up to waveform.f_high, {f_high:g} Hz; give at least "
        f"{2 * f_high:g}, or lower waveform.f_high to {sample_rate / 2:g}"
    )


def load_config(source: Path | Mapping[str, Any], overrides: Sequence[str] = ()) -> Config:
    """Read a config from a file or a mapping, and apply `section.key=value` overrides.

    A file that the config names is looked for beside it. One named in an override is looked for there too, unless the
    working directory has it.
    """
    if isinstance(source, Path):
        name, folder, table = str(source), source.parent, read_toml(source)
    else:
        name, folder, table = "config", Path(), dict(source)
    table = fold_case(Config, table, name)
    overridden = set()
    for section, key, value in map(parse_override, overrides):
        if section == "zone":
            raise InputError(f"--set zone.{key} cannot say which zone is meant; write a [[zone]] table in the config")
        keys = table.setdefault(section, {})
        if isinstance(keys, dict):
            if section == "noise" and key in ("model", "file"):
                for other in ("file", "instrument", "kind") if key == "model" else ("model",):
                    keys.pop(other, None)
            table_name, _, inner = key.partition(".")
            if table_name == "parameters" and inner and isinstance(others := keys.get(table_name, {}), Mapping):
                key, value = (
                    table_name,
                    {each: others[each] for each in others if each.lower() != inner.lower()} | {inner: value},
                )
            keys[key] = value
            overridden.add(key)
    config = validate(Config, table, f"{name} with --set" if overrides else name)

    def located(key: str, path: str) -> str:
        is_here = key in overridden and exists(file_and_table(Path(path))[0])
        return str(((Path() if is_here else folder) / expanduser(path)).absolute())

    if config.noise.file is not None:
        config = config.changed("noise", file=located("file", config.noise.file))
    elif config.noise.model is None:
        config = config.changed("noise", model="O4")
    bank, word = config.bank, config.bank.sources.strip().lower()
    if "sources" in bank.model_fields_set:
        config = config.changed(
            "bank", sources=word if word in (OBSERVED, NO_SOURCES) else located("sources", bank.sources)
        )
    elif bank.placement == "centers":
        config = config.changed("bank", sources=NO_SOURCES)
    config = config.changed("bank", extend=tuple(located("extend", path) for path in bank.extend))
    return config.changed("region", ns_spin=config.region.ns_spin or config.region.bh_spin)
