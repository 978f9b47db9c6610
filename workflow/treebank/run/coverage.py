"""Scoring a bank: fitting factors of fresh signals, summed up for people and for programs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from treebank_core.arrays import Array
from treebank_core.matching.recovered_snr import Recovered
from treebank_core.matching.slabs import Slabs, recovered, search
from treebank_core.measuring.budget import recovered_figures, volume_lost
from treebank_core.measuring.confidence import CONFIDENCE, coverage_bound
from treebank_core.space.binaries import Binaries
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.space.zones import Zone
from treebank_core.waves.templates import Templates
from treebank_core.waves.zone_models import ZoneModels

from ..config.problem import Problem, waveform_failures
from ..formats.scores import SCORE_COLUMNS, write_scores
from ..system.pool import spread
from ..system.process import thread_pools
from ..system.progress import showing

WORST_LISTED = 5
LOSS_WORDS = {"start": "late starts", "end": "early ends", "mismatch": "mismatch", "sampling": "sampling"}
_UNCUT_SIGNALS = 1000  # they give a share to 1.5% of the whole, or better
_SOURCE_SIGNALS = 2000  # they give the volume lost to about 2% of itself


@dataclass(frozen=True)
class Validation:
    """Signals, and how a bank recovered them."""

    signals: Binaries
    recovery: Recovered
    minimal_match: float  # the config's own, outside every zone
    zones: Sequence[Zone] = ()  # none unless the config has a [[zone]]
    zone: Array | None = None  # (N,): each signal's place among them
    sample_rate: float | None = None
    promises_snr: bool = False

    @property
    def reached(self) -> Array:
        """Each signal's fitting factor, or its recovered SNR if the config's promise is on that."""
        return self.recovery.recovered if self.promises_snr else self.recovery.fitting_factor

    @property
    def missed(self) -> Array:
        """Whether each signal falls short of its minimal match by that figure."""
        return self.reached < self.required

    @property
    def required(self) -> Array:
        """The (N,) minimal match of each signal."""
        if self.zone is None:
            return np.full(len(self.signals), self.minimal_match)
        return np.array([zone.minimal_match for zone in self.zones])[self.zone]

    def figures(self, *, of_snr: bool = False) -> dict[str, Any]:
        """Return the figures that `validate --json` prints. With `of_snr`, coverage is of the recovered SNR."""
        found, kept = self.recovery, self.recovery.snr_in_band
        figures = coverage_figures(self.signals, found, self.minimal_match, self.required, of_snr=of_snr)
        if self.zones:
            figures["zones"] = [
                {"where": zone.where}
                | coverage_figures(self.signals[rows], found[rows], zone.minimal_match, of_snr=of_snr)
                for number, zone in enumerate(self.zones)
                if (rows := np.asarray(self.zone == number)).any()
            ]
        return figures | {
            "volume_recovered": found.volume_recovered(),
            "snr_in_band": {"mean": float(kept.mean()), "worst": float(kept.min())},
            "sample_rate": self.sample_rate,
            "recovered": recovered_figures(found, self.required),
            "volume_lost": volume_lost(found),
        }


def draw_signals(problem: Problem, count: int, seed: int, *, equal_spins: bool = False) -> Binaries:
    """Draw test signals. No placement uses these streams, whatever its seed: its own have a spawn key."""
    return uniform_in_log_mass(problem.region, count, np.random.default_rng(seed), equal_spins=equal_spins)


def score(
    problem: Problem,
    templates: Templates | Slabs,
    signals: Binaries,
    *,
    quiet: bool = False,
    models: ZoneModels | None = None,
    workers: int = 1,
    poor_too: bool = True,
) -> Validation:
    """Find each signal's fitting factor and recovered SNR. The signals are of the problem's models, or of others."""
    zone, recovery, pool = problem.zone_of(signals), Recovered.blank(len(signals)), partial(spread, workers)
    required = np.array([each.minimal_match for each in problem.zones])[zone]
    with (
        showing("validating", len(signals), quiet=quiet) as progress,
        waveform_failures(),
        thread_pools().limit(limits=1),
    ):
        bank = Slabs.of(templates)
        for model, rows in (models or problem.models).split(signals):
            own = model, bank, signals[rows]
            found = search(*own, progress.advance, required=required[rows], spread=pool, poor_too=poor_too)
            recovery.put(rows, recovered(*own, found, spread=pool))
    keys, rate = problem.config.bank, problem.model.sample_rate
    scored = Validation(signals, recovery, keys.minimal_match, sample_rate=rate, promises_snr=keys.promise == "snr")
    return replace(scored, zones=problem.zones, zone=zone) if problem.config.zone else scored


def write_found(path: Path, signals: Binaries, found: Recovered, bank: Slabs, **labels: Array) -> None:
    """Write a row for each signal, as `write_scores` does. Only the templates that they name are read."""
    rows = np.union1d(found.template, found.recovered_by)
    templates, ids = bank.take(rows)
    among = found.renumbered(lambda own: np.searchsorted(rows, own))
    write_scores(path, signals, among, templates.binaries, ids, **labels)


def coverage_figures(
    signals: Binaries, found: Recovered, minimal_match: float, required: Array | None = None, *, of_snr: bool = False
) -> dict[str, Any]:
    """Sum up fitting factors, or with `of_snr` the recovered shares of SNR, and say where the misses are.

    In zones, each signal has a `required` match of its own.
    """
    reached = found.recovered if of_snr else found.fitting_factor
    missed = reached < (minimal_match if required is None else required)
    return {
        "signals": len(signals),
        "minimal_match": minimal_match,
        "covered": float(np.mean(~missed)),
        "covered_at_least": coverage_bound(int(missed.sum()), len(signals)),
        "confidence": CONFIDENCE,
        "mean": float(reached.mean()),
        "worst": float(reached.min()),
        "percentiles": {str(level): float(np.percentile(reached, level)) for level in (1, 10, 50)},
        "missed_chirp_mass": np.percentile(signals[missed].chirp_mass, [5, 95]).tolist() if missed.any() else None,
        "worst_signals": [
            signals.row(row)
            | {"fitting_factor": float(found.fitting_factor[row])}
            | ({"recovered": float(reached[row])} if of_snr else {})
            for row in np.argsort(reached, kind="stable")[:WORST_LISTED]
        ],
    }


def likely_signals(problem: Problem, seed: int) -> Binaries:
    """Draw fresh likely sources, if the region holds any."""
    rng = np.random.default_rng([seed, _SOURCE_SIGNALS])
    return problem.sources.fresh(problem.region, _SOURCE_SIGNALS, rng) if problem.sources else Binaries.join()


def source_figures(problem: Problem, templates: Templates | Slabs, seed: int) -> dict[str, Any]:
    """Measure the volume that a bank loses for fresh likely sources."""
    signals = likely_signals(problem, seed)
    found = np.empty(len(signals))
    with waveform_failures():
        for model, rows in problem.models.split(signals):
            found[rows] = search(model, Slabs.of(templates), signals[rows], poor_too=False).fitting_factor
    return volume_figures(problem, found)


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


def cut_figures(problem: Problem, templates: Templates | Slabs, seed: int) -> dict[str, Any] | None:
    """Measure what the cuts give up, on signals uniform in log mass over the ranges. None if there are no cuts."""
    if not problem.config.region.cuts:
        return None
    signals = uniform_in_log_mass(problem.ranges, _UNCUT_SIGNALS, np.random.default_rng([seed, _UNCUT_SIGNALS]))
    found = score(problem, templates, signals, quiet=True, poor_too=False)
    is_cut = ~problem.region.contains(signals)
    return {"signals": len(signals), "cut_away": float(is_cut.mean()), "covered": float(1 - found.missed.mean())}


def describe_cuts(figures: dict[str, Any]) -> str:
    """Put `cut_figures` in one line."""
    return (
        f"they remove {figures['cut_away']:.1%} of the ranges; of {figures['signals']:,} signals from the uncut "
        f"ranges, {figures['covered']:.1%} are still covered"
    )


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
    mended = figures.get("counted_misses", 0) - round((1 - figures["covered"]) * figures["signals"])
    counted = f", counting as misses {mended:,} that a repair has since covered" * (mended > 0)
    return (
        f"{percent(figures['covered'])} of {figures['signals']:,} signals reach {match} "
        f"(at least {percent(figures['covered_at_least'])}, at {figures['confidence']:.0%} confidence{counted})"
    )


def describe_binary(binary: dict[str, float]) -> str:
    """Put a binary's parameters in one line."""
    return ", ".join(f"{name} {value:.5g}" for name, value in binary.items() if name not in SCORE_COLUMNS)


def reached_by(signal: dict[str, float]) -> float:
    """Return what one of the `worst_signals` was ranked by: its recovered SNR if it has one, or its match."""
    return signal.get("recovered", signal["fitting_factor"])


def describe_signal(signal: dict[str, float]) -> str:
    """Put one of the `worst_signals` in one line."""
    return f"{match_text(reached_by(signal))} at {describe_binary(signal)}"


def describe_search(
    figures: dict[str, Any], sample_rate: float | None, match: float | None, signals: str = "signals"
) -> list[tuple[str, str]]:
    """Return labelled lines on what a search gets. With zones, there is no one minimal `match`."""
    share = f"{match:g} of their SNR" if match else "as much SNR as their zone asks for"
    lost, kept = figures["volume_lost"], figures["recovered"]
    causes = [f"{lost[name]:.2%} to {words}" for name, words in LOSS_WORDS.items() if sample_rate or name != "sampling"]
    return [
        ("volume lost", f"{lost['total']:.2%} {describe_rate(sample_rate)}: {', '.join(causes)}"),
        (
            "recovered",
            f"{percent(kept['covered'])} of {signals} keep {share}; the mean is "
            f"{match_text(kept['mean'])}, and the worst {match_text(kept['worst'])}",
        ),
    ]


def describe_rate(sample_rate: float | None) -> str:
    """Say how a search's SNR was sampled."""
    return f"at {sample_rate:g} Hz" if sample_rate else "in continuous time"


def describe(figures: dict[str, Any]) -> list[tuple[str, str]]:
    """Return labelled lines for `validate`."""
    kept, levels = figures["snr_in_band"], figures["percentiles"]
    mean, most, nearly_all = map(match_text, (figures["mean"], levels["10"], levels["1"]))
    match = None if "zones" in figures else figures["minimal_match"]
    return [
        *describe_search(figures, figures["sample_rate"], match),
        ("covered", describe_coverage(figures)),
        *(("", f"{zone_name(zone)}: {describe_coverage(zone)}") for zone in figures.get("zones", ())),
        (
            "volume",
            f"{percent(figures['volume_recovered'])} recovered by the match alone (its mean cube, by SNR cubed)",
        ),
        *([("cuts", describe_cuts(figures["cuts"]))] if figures.get("cuts") else ()),
        *([("sources", describe_sources(figures["sources"]))] if "sources" in figures else ()),
        ("mean", f"{mean}; 90% reach {most}, 99% reach {nearly_all}"),
        *(("" if rank else "worst", describe_signal(row)) for rank, row in enumerate(figures["worst_signals"])),
        (
            "SNR in band",
            f"mean {kept['mean']:.4f}, worst {kept['worst']:.4f} (of a signal's SNR from waveform.f_low)",
        ),
    ]
