"""The numbers and judgments on the page."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from treebank_core.arrays import Array, Range
from treebank_core.measuring.confidence import coverage_bound
from treebank_core.measuring.promise import FLOOR
from treebank_core.space.binaries import Binaries
from treebank_core.space.parameters import BASIC
from treebank_core.space.region import MASS_RANGES, Region
from treebank_core.waves.templates import Templates

from ..config.keys import Config
from ..finished.scoring import Subject
from ..run.coverage import Validation, coverage_figures
from ..run.summaries import POPULATIONS, zones_of
from .quantities import further
from .review import Review

_BINS = 10
_WORST = 10

Verdict = Literal["kept", "missed", "contradicted", "unsettled"]


@dataclass(frozen=True)
class Bin:
    """The signals within a range of chirp mass."""

    low: float
    high: float
    signals: int
    misses: int
    worst: float

    @property
    def covered(self) -> float:
        """The fraction at or above the minimal match."""
        return 1 - self.misses / self.signals

    @property
    def bounds(self) -> tuple[float, float]:
        """The lower and the upper bound on that fraction, each one-sided."""
        return _bounds(self.misses, self.signals)


def _bounds(misses: int, signals: int) -> tuple[float, float]:
    return coverage_bound(misses, signals), 1 - coverage_bound(signals - misses, signals)


def in_zone(found: Validation, number: int) -> Array:
    """Tell which signals are in one of the problem's zones, of which there is one if the config has none."""
    return np.full(len(found.signals), True) if found.zone is None else np.asarray(found.zone == number)


def verdict(
    promise: float, built: Mapping[str, Any] | None, drawn: Validation | None, boundary: Validation | None = None
) -> Verdict:
    """Judge the promise in every zone, by the build's own measurement and by the report's; any can refute it."""
    refuted = any((each.reached < each.required - FLOOR).any() for each in (drawn, boundary) if each)
    shown = drawn is not None
    if drawn:
        for number in range(max(len(drawn.zones), 1)):
            missed = drawn.missed[in_zone(drawn, number)]
            at_least, at_most = _bounds(int(missed.sum()), len(missed)) if len(missed) else (0, 1)
            refuted, shown = refuted or at_most < promise, shown and at_least >= promise
    if built is None:
        return "missed" if refuted else "kept" if shown else "unsettled"
    if not built["promise_kept"]:
        return "missed"
    return "contradicted" if refuted else "kept"


def signals_label(review: Review) -> str:
    """Say what the report's signals are."""
    draw, model = review.draw, review.subject.signal_model
    return ", ".join(filter(None, [draw.injections.name if draw.injections else POPULATIONS["log_mass"], model]))


def measurements(review: Review) -> list[dict[str, Any]]:
    """Return for each zone the report's own measurements of coverage, and then the build's."""
    problem = review.subject.problem
    built = zones_of(review.summary) if review.summary.get("coverage") else []
    ours = {signals_label(review): review.found, POPULATIONS["boundary"]: review.boundary}
    zones = []
    for number, zone in enumerate(problem.zones):
        rows = [
            coverage_figures(
                found.signals[chosen], found.recovery[chosen], zone.minimal_match, of_snr=found.promises_snr
            )
            | {"label": f"This report: {label}"}
            for label, found in ours.items()
            if found and (chosen := in_zone(found, number)).any()
        ]
        for populations in (each["populations"] for each in built if each["where"] == zone.where):
            rows += [{**populations[name], "label": f"Build: {POPULATIONS[name]}"} for name in populations]
        model = problem.models.of(zone).approximant
        zones.append({"where": zone.where, "minimal_match": zone.minimal_match, "approximant": model, "rows": rows})
    return zones


def chirp_mass_bins(found: Validation) -> list[Bin]:
    """Sort the signals into bins even in log chirp mass. An empty bin is left out."""
    chirp, reached = found.signals.chirp_mass, found.reached
    edges = np.geomspace(chirp.min(), chirp.max(), _BINS + 1 if np.ptp(chirp) > 1e-9 else 2)
    place, missed = np.searchsorted(edges[1:-1], chirp, side="right"), found.missed
    groups = {at: place == at for at in np.unique(place)}
    return [
        Bin(edges[at], edges[at + 1], int(rows.sum()), int(missed[rows].sum()), reached[rows].min())
        for at, rows in groups.items()
    ]


def worst_signals(found: Validation, subject: Subject) -> list[dict[str, Any]]:
    """Return the signals that fall furthest under their minimal match, each with its best template."""
    rows = np.argsort(found.reached - found.required, kind="stable")[:_WORST]
    best = (found.recovery.recovered_by if found.promises_snr else found.recovery.template)[rows]
    signals, templates = found.signals[rows], subject.templates.binaries[best]
    names = further(signals) | further(templates)

    def values(binaries: Binaries, row: int) -> dict[str, float]:
        own = further(binaries)
        return {name: binaries.column(name)[row] for name in BASIC} | {n: own[n][row] if n in own else 0 for n in names}

    return [
        {
            "reached": found.reached[row],
            "required": found.required[row],
            "signal": values(signals, at),
            "template": values(templates, at),
            "template_id": int(subject.template_id[best[at]]),
        }
        for at, row in enumerate(rows)
    ]


def likely_figures(likely: Validation, templates: Binaries) -> dict[str, Any]:
    """Sum up how a bank serves the likely sources."""
    found = likely.recovery.fitting_factor
    return likely.figures() | {
        "volume_lost": float(1 - np.mean(found**3)),
        "ratio": np.median(likely.signals.mass_ratio),
        "template_ratio": np.median(templates[likely.recovery.template].mass_ratio),
    }


def region_rows(region: Region) -> list[tuple[str, str]]:
    """Put each range that bounds a region in words."""
    rows = [
        (name + " (M☉)" * (name != "mass_ratio"), _span(getattr(region, name)))
        for name in MASS_RANGES
        if getattr(region, name) != getattr(Region, name, None)
    ]
    for parameter, (of_star, of_hole) in region.limits.items():
        (lightest, heaviest), edge = (region.mass1, region.mass2)[parameter.body or 0], region.ns_max_mass
        text = _span(of_star if heaviest < edge else of_hole)
        if lightest < edge <= heaviest and (of_star != of_hole).any():
            text = f"{_span(of_star)} under {edge:g} M☉, else {text}"
        rows.append((parameter.name, text))
    return rows


def _span(ends: Array | Range) -> str:
    low, high = ends
    return f"from {digits(low, 8)}" if high == np.inf else " to ".join(dict.fromkeys(digits(end, 8) for end in ends))


def ranges(templates: Templates, duration: Array) -> list[tuple[str, float, float]]:
    """Return the least and the greatest value of what a search must be set up for."""
    binaries = templates.binaries
    columns = {
        "mass1 (M☉)": binaries.mass1,
        "mass2 (M☉)": binaries.mass2,
        "chirp mass (M☉)": binaries.chirp_mass,
        "mass1 / mass2": binaries.mass_ratio,
        "spin1z": binaries.spin1z,
        "spin2z": binaries.spin2z,
        "chi_eff": binaries.chi_eff,
        **further(binaries),
        "start frequency (Hz)": templates.f_lower,
        "end frequency (Hz)": templates.f_final,
        "duration (s)": duration,
    }
    return [(name, values.min(), values.max()) for name, values in columns.items()]


def config_text(config: Config) -> str:
    """Write a resolved config as TOML that builds the same bank."""
    sections = config.model_dump(mode="json", exclude_none=True)
    zones = [("[zone]", keys) for keys in sections.pop("zone")]
    tables = [(f"{name}.parameters", keys.pop("parameters", None)) for name, keys in sections.items()]
    return "\n".join(
        f"[{section}]\n" + "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in keys.items())
        for section, keys in (*sections.items(), *(table for table in tables if table[1]), *zones)
    )


def digits(value: float, count: int = 4) -> str:
    """Write a number to so many significant digits, with no exponent."""
    return np.format_float_positional(round(value, 12) + 0.0, count, fractional=False, trim="-")
