"""Scoring a bank: fitting factors of fresh signals, summed up for people and for programs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from treebank_core.arrays import Array
from treebank_core.matching.fitting import fitting_factors
from treebank_core.matching.recovery import Recovery
from treebank_core.measuring.confidence import CONFIDENCE, coverage_bound
from treebank_core.space.binaries import Binaries
from treebank_core.space.parameters import PARAMETERS
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.space.zones import Zone
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import SignalModel

from ..config.problem import Problem, waveform_failures
from ..system.pool import spread
from ..system.process import thread_pools
from ..system.progress import showing

WORST_LISTED = 5
_SOURCE_SIGNALS = 2000  # they give the volume lost to about 2% of itself


@dataclass(frozen=True)
class Validation:
    """Signals, and how a bank recovered them."""

    signals: Binaries
    recovery: Recovery
    minimal_match: float  # the config's own, outside every zone
    zones: Sequence[Zone] = ()  # none unless the config has a [[zone]]
    zone: Array | None = None  # (N,): each signal's place among them

    @property
    def required(self) -> Array:
        """The (N,) minimal match of each signal."""
        if self.zone is None:
            return np.full(len(self.signals), self.minimal_match)
        return np.array([zone.minimal_match for zone in self.zones])[self.zone]

    def figures(self) -> dict[str, Any]:
        """Return the figures that `validate --json` prints."""
        kept = self.recovery.snr_in_band
        found = self.recovery.fitting_factor
        figures = coverage_figures(self.signals, found, self.minimal_match, self.required)
        if self.zones:
            figures["zones"] = [
                {"where": zone.where} | coverage_figures(self.signals[rows], found[rows], zone.minimal_match)
                for number, zone in enumerate(self.zones)
                if (rows := np.asarray(self.zone == number)).any()
            ]
        return figures | {
            "volume_recovered": self.recovery.volume_recovered(),
            "snr_in_band": {"mean": float(kept.mean()), "worst": float(kept.min())},
        }


def draw_signals(problem: Problem, count: int, seed: int, *, equal_spins: bool = False) -> Binaries:
    """Draw test signals. No placement uses these streams, whatever its seed: its own have a spawn key."""
    return uniform_in_log_mass(problem.region, count, np.random.default_rng(seed), equal_spins=equal_spins)


def score(
    problem: Problem,
    templates: Templates,
    signals: Binaries,
    *,
    quiet: bool = False,
    model: SignalModel | None = None,
    workers: int = 1,
    poor_too: bool = True,
) -> Validation:
    """Find each signal's fitting factor, from real matches. The signals are the problem's model's, or another's."""
    required = np.array([zone.minimal_match for zone in problem.zones])[problem.zone_of(signals)]
    with (
        showing("validating", len(signals), quiet=quiet) as progress,
        waveform_failures(),
        thread_pools().limit(limits=1),
    ):
        recovery = fitting_factors(
            model or problem.model,
            templates,
            signals,
            progress.advance,
            required=required,
            spread=partial(spread, workers),
            poor_too=poor_too,
        )
    if not problem.config.zone:
        return Validation(signals, recovery, problem.config.bank.minimal_match)
    return Validation(signals, recovery, problem.config.bank.minimal_match, problem.zones, problem.zone_of(signals))


def coverage_figures(
    signals: Binaries, fitting_factor: Array, minimal_match: float, required: Array | None = None
) -> dict[str, Any]:
    """Sum up fitting factors, and say where the misses are. In zones, each signal has a `required` match of its own."""
    missed = fitting_factor < (minimal_match if required is None else required)
    return {
        "signals": len(signals),
        "minimal_match": minimal_match,
        "covered": float(np.mean(~missed)),
        "covered_at_least": coverage_bound(int(missed.sum()), len(signals)),
        "confidence": CONFIDENCE,
        "mean": float(fitting_factor.mean()),
        "worst": float(fitting_factor.min()),
        "percentiles": {str(level): float(np.percentile(fitting_factor, level)) for level in (1, 10, 50)},
        "missed_chirp_mass": np.percentile(signals[missed].chirp_mass, [5, 95]).tolist() if missed.any() else None,
        "worst_signals": [
            signals.row(row) | {"fitting_factor": float(fitting_factor[row])}
            for row in np.argsort(fitting_factor, kind="stable")[:WORST_LISTED]
        ],
    }


def likely_signals(problem: Problem, seed: int) -> Binaries:
    """Draw fresh likely sources, if the region holds any."""
    rng = np.random.default_rng([seed, _SOURCE_SIGNALS])
    return problem.sources.fresh(problem.region, _SOURCE_SIGNALS, rng) if problem.sources else Binaries.join()


def source_figures(problem: Problem, templates: Templates, seed: int) -> dict[str, Any]:
    """Measure the volume that a bank loses for fresh likely sources."""
    if not len(signals := likely_signals(problem, seed)):
        return volume_figures(problem, np.empty(0))
    with waveform_failures():
        return volume_figures(
            problem, fitting_factors(problem.model, templates, signals, poor_too=False).fitting_factor
        )


def volume_figures(problem: Problem, fitting_factor: Array) -> dict[str, Any]:
    """Sum up the likely sources' fitting factors as the volume lost: one less the mean match cubed."""
    lost = float(1 - np.mean(fitting_factor**3)) if len(fitting_factor) else None
    return {"population": problem.config.bank.sources, "signals": len(fitting_factor), "volume_lost": lost}


def describe_sources(figures: dict[str, Any]) -> str:
    """Put `source_figures` in one line."""
    name = Path(figures["population"]).name
    if not figures["signals"]:
        return f"{name}: none are in this region, so nothing is spent on them"
    return f"{name}: {figures['volume_lost']:.2%} of the volume is lost for {figures['signals']:,} likely sources"


def zone_name(zone: dict[str, Any]) -> str:
    """Name a zone by its condition."""
    return " ".join((zone["where"] or "outside every zone").split())


def percent(fraction: float) -> str:
    """Write a coverage, rounded down so that it never claims more than was measured."""
    return f"{np.floor(fraction * 1e4 + 1e-9) / 100:.2f}%"


def match_text(match: float) -> str:
    """Write a match, rounded down so that a miss never reads as a pass."""
    return f"{np.floor(match * 1e4 + 1e-9) / 1e4:.4f}"


def describe_coverage(figures: dict[str, Any]) -> str:
    """Put the fraction covered, with its bound, in one line."""
    match = "their zone's minimal match" if "zones" in figures else f"{figures['minimal_match']:g}"
    return (
        f"{percent(figures['covered'])} of {figures['signals']:,} signals reach {match} "
        f"(at least {percent(figures['covered_at_least'])}, at {figures['confidence']:.0%} confidence)"
    )


def describe_binary(binary: dict[str, float]) -> str:
    """Put a binary's parameters in one line."""
    return ", ".join(f"{name} {binary[name]:.5g}" for name in PARAMETERS if name in binary)


def describe_signal(signal: dict[str, float]) -> str:
    """Put one of the `worst_signals` in one line."""
    return f"{match_text(signal['fitting_factor'])} at {describe_binary(signal)}"


def describe(figures: dict[str, Any]) -> list[tuple[str, str]]:
    """Return labelled lines for `validate`."""
    kept, levels = figures["snr_in_band"], figures["percentiles"]
    mean, most, nearly_all = map(match_text, (figures["mean"], levels["10"], levels["1"]))
    return [
        ("covered", describe_coverage(figures)),
        *(("", f"{zone_name(zone)}: {describe_coverage(zone)}") for zone in figures.get("zones", ())),
        ("volume", f"{percent(figures['volume_recovered'])} recovered (the mean fitting factor cubed, by SNR cubed)"),
        *([("sources", describe_sources(figures["sources"]))] if "sources" in figures else ()),
        ("mean", f"{mean}; 90% reach {most}, 99% reach {nearly_all}"),
        *(("" if rank else "worst", describe_signal(row)) for rank, row in enumerate(figures["worst_signals"])),
        (
            "SNR in band",
            f"mean {kept['mean']:.4f}, worst {kept['worst']:.4f} (of a signal's SNR from waveform.f_low)",
        ),
    ]
