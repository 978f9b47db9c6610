"""What the commands tell a person: the estimate before a run, and the summary after."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from treebank_core.measuring.promise import FLOOR
from treebank_core.space.cubes import corner_binaries

from ..config.in_band import describe_no_signal
from ..config.problem import Problem
from ..system.progress import duration, size
from .coverage import (
    describe_binary,
    describe_coverage,
    describe_cuts,
    describe_rate,
    describe_search,
    describe_signal,
    describe_sources,
    percent,
    reached_by,
    zone_name,
)
from .graph import merge_task
from .stages import Plan, Task

_MOST_SNR_OUTSIDE = 0.05  # of the band, without a warning

Lines = list[tuple[str, str]]

POPULATIONS = {
    "log_mass": "uniform in log mass",
    "template_density": "by template density",
    "boundary": "on faces, edges and corners",
}


def table(lines: Iterable[tuple[str, str]]) -> str:
    """Set labelled lines in two columns."""
    return "\n".join(f"{label:<12}{text}" for label, text in lines)


def signals(problem: Problem) -> str:
    """Say in one line what the defaults may have decided: the spins, the waveform model and the band."""
    corners, model = corner_binaries(problem.region), problem.model
    spins = np.append(corners.spin1z, corners.spin2z)
    spinning = f"spins of {spins.min():g} to {spins.max():g}" if spins.any() else "no spin"
    for name in (parameter.name for parameter in problem.region.ranged_parameters):
        spinning += f", {name} of {corners.column(name).min():g} to {corners.column(name).max():g}"
    names = " and ".join(problem.approximants)
    return f"{spinning}, {names} from {model.f_low:g} to {model.f_high:g} Hz"


def estimate(problem: Problem, plan: Plan, graph: list[Task], workers: int) -> Lines:
    """Describe what a run will take."""
    merge = merge_task(problem, plan, graph)
    stages = Counter(task.stage for task in graph)
    wall = merge.seconds
    for stage in stages:
        seconds = [task.seconds for task in graph if task.stage == stage]
        wall += max(sum(seconds) / workers, *seconds)
    cpu = merge.seconds + sum(task.seconds for task in graph)
    worker_memory = max((task.memory for task in graph), default=merge.memory)
    templates = float(f"{plan.templates:.2g}")
    return [
        ("templates", f"about {templates:,.0f} ({problem.config.bank.placement})"),
        (
            "tasks",
            ", ".join(f"{count} {stage}" for stage, count in stages.items()) or "none besides the merge",
        ),
        ("time", f"about {duration(cpu)} of CPU, {duration(wall)} on {workers} worker{'s' * (workers > 1)}"),
        ("memory", f"about {size(worker_memory)} for a worker, {size(merge.memory)} for the driver"),
        ("disk", f"about {size(sum(task.result_size for task in (*graph, merge)))}"),
    ]


def closing(out: Path, summary: dict[str, Any]) -> Lines:
    """Describe a finished run."""
    kept = f", of which {summary['kept']:,} are kept from other banks" if summary.get("kept") else ""
    lines = [
        ("bank", str(out / "bank.hdf")),
        ("templates", f"{summary['templates']:,} ({summary['placement']}){kept}"),
    ]
    if summary.get("volume_lost"):
        match = None if summary["config"]["zone"] else summary["config"]["bank"]["minimal_match"]
        lines += describe_search(summary, sample_rate(summary), match, f"signals {POPULATIONS['log_mass']}")
    if summary["coverage"] is None:
        lines.append(("coverage", "not measured; `treebank validate` measures it"))
    else:
        has_several_models = len({zone.get("approximant") for zone in zones_of(summary)}) > 1
        for zone in zones_of(summary):
            populations = zone["populations"]
            if "zones" in summary["coverage"]:
                model = f", with {zone['approximant']}" if has_several_models else ""
                missed = "" if zone["promise_kept"] else ", which MISSED its promise"
                lines.append(("zone", zone_name(zone) + model + missed))
            lines.append(("promise", _promise(summary, zone)))
            for rank, name in enumerate(name for name in populations if name != "boundary"):
                lines.append(
                    ("" if rank else "coverage", f"{POPULATIONS[name]}: {describe_coverage(populations[name])}")
                )
            lines.append(
                ("worst SNR" if is_on_snr(summary) else "worst match", describe_signal(_worst_signals(populations)[0]))
            )
        lines.append(("verdict", _verdict(summary)))
    if cuts := summary.get("cuts"):
        lines.append(("cuts", describe_cuts(cuts)))
    if silent := summary.get("no_signal"):
        lines.append(("no signal", describe_no_signal(silent)))
    if sources := summary.get("sources"):
        spent = f", with {sources['templates']:,} templates spent on them" * bool(sources["signals"])
        lines.append(("sources", describe_sources(sources) + spent))
    if lost := band_loss(summary):
        lines.append(("SNR outside", f"the band: {lost}"))
    return [*lines, ("CPU time", f"{duration(sum(summary['cpu_seconds'].values()))} in tasks")]


def zones_of(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the measurement of each zone. Without zones, the whole region is one."""
    whole = {"where": None, "minimal_match": summary["config"]["bank"]["minimal_match"], **summary["coverage"]}
    return list(summary["coverage"].get("zones", [whole]))


def _verdict(summary: dict[str, Any]) -> str:
    """Centers are judged by the share of one small sample, and not by its bound."""
    if not summary["coverage"]["promise_kept"]:
        return "promise MISSED"
    is_proven = (
        summary["coverage"]["populations"]["log_mass"]["covered_at_least"] >= summary["config"]["bank"]["coverage"]
    )
    return "promise kept" + " by these signals, which are too few to prove it" * (not is_proven)


def is_on_snr(summary: dict[str, Any]) -> bool:
    """Tell whether a run's promise, and so its coverage, is of the recovered SNR."""
    return bool(summary["config"]["bank"].get("promise") == "snr")


def sample_rate(summary: dict[str, Any]) -> float | None:
    """Return the rate at which a run's recovered SNR was measured, if any."""
    return summary["config"].get("search", {}).get("sample_rate")


def _promise(summary: dict[str, Any], zone: dict[str, Any]) -> str:
    goal = f"reach a match of {zone['minimal_match']:g}"
    if is_on_snr(summary):
        goal = f"keep {zone['minimal_match']:g} of their SNR {describe_rate(sample_rate(summary))}"
    return (
        f"at least {100 * summary['config']['bank']['coverage']:g}% of signals are to {goal}, and none is to fall "
        f"under {zone['minimal_match'] - FLOOR:g}"
    )


def band_loss(summary: dict[str, Any]) -> str | None:
    """Say how much SNR lies outside the templates' band. A run of format 1 did not measure it."""
    if not (loss := summary.get("snr_outside_band")):
        return None
    mean, worst = loss["mean"], loss["worst"]
    return f"{mean['below']:.1%} below and {mean['above']:.1%} above it on average, {worst['both']:.1%} in all at worst"


def cautions(summary: dict[str, Any]) -> list[str]:
    """Say what a search would lose or trip over, although no match shows it."""
    found = []
    if silent := summary.get("no_signal"):
        found.append(f"{describe_no_signal(silent)}; to reach heavier binaries, lower waveform.f_low")
    if (loss := summary.get("snr_outside_band")) and loss["worst"]["both"] > _MOST_SNR_OUTSIDE:
        worst, waveform = loss["worst"], summary["config"]["waveform"]
        fix = "lower waveform.f_low" + "".join(
            f" or raise waveform.{key}" for key in ("max_duration", "snr_kept") if waveform.get(key)
        )
        fix += ", or extend only banks that start lower" * bool(summary.get("kept"))
        found.append(
            f"signals have up to {worst['both']:.1%} of their SNR outside the templates' band, and "
            f"{loss['mean']['both']:.1%} on average, on the noise curve from {loss['curve'][0]:g} to "
            f"{loss['curve'][1]:g} Hz. The promise does not count that loss. It is worst at "
            f"{describe_binary(loss['worst_signal'])}; to keep more, "
            f"{fix if worst['below'] > worst['above'] else 'raise waveform.f_high'}"
        )
    if count := summary.get("durations_not_positive"):
        found.append(
            f"PyCBC's own duration is not positive for {count:,} of the {summary['templates']:,} templates, which "
            "start near their merger. template_duration has a 1PN estimate for them, but PyCBC computes its own to "
            "filter; lower waveform.f_low, or leave the heaviest binaries out"
        )
    if names := summary.get("models_without_duration"):
        found.append(
            f"PyCBC has no duration for {' or '.join(names)}. Its triggers get a template_duration of NaN, and PyCBC "
            "Live's LiveFilterBank cannot make such templates. The bank's own template_duration is that of IMRPhenomD, "
            "or of TaylorF2 for a model without a merger"
        )
    return found


def warnings(summary: dict[str, Any]) -> list[str]:
    """Return all that a finished run has to warn of."""
    return [*(f"warning: {caution}" for caution in cautions(summary)), *filter(None, [broken_promise(summary)])]


def broken_promise(summary: dict[str, Any]) -> str | None:
    """Return the warning for a bank that misses its promise, with where its holes are."""
    if summary["coverage"] is None or summary["coverage"]["promise_kept"]:
        return None
    return "\n".join(_broken_in(summary, zone) for zone in zones_of(summary) if not zone["promise_kept"])


def _broken_in(summary: dict[str, Any], zone: dict[str, Any]) -> str:
    populations, place = zone["populations"], f" ({zone_name(zone)})" * ("zones" in summary["coverage"])
    lines = [f"WARNING: this bank misses its promise{place} that {_promise(summary, zone)}."]
    for name, figures in populations.items():
        if figures["missed_chirp_mass"] and name != "boundary":
            low, high = figures["missed_chirp_mass"]
            lines.append(
                f"Measured on signals {POPULATIONS[name]}: {percent(figures['covered'])} covered, at least "
                f"{percent(figures['covered_at_least'])}; most holes are at chirp masses of {low:.4g} to {high:.4g}."
            )
    lines += [f"Hole: {describe_signal(signal)}" for signal in _worst_signals(populations)[:3]]
    if summary["placement"] == "centers":
        lines.append('Centers leave holes where the region is thin; bank.placement = "optimized" does not.')
    elif is_on_snr(summary):
        lines.append("Raise search.sample_rate, let templates start lower, or lower bank.minimal_match.")
    else:
        lines.append("Build again with another bank.seed, or with a higher bank.coverage.")
    return "\n  ".join(lines)


def _worst_signals(populations: dict[str, Any]) -> list[dict[str, float]]:
    signals = [signal for figures in populations.values() for signal in figures["worst_signals"]]
    return sorted(signals, key=reached_by)
