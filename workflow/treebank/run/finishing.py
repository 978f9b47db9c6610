"""The end of a run: merge its results into the bank, and judge that against its promise."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from treebank_core.placement.measure import Measurement
from treebank_core.placement.tiles import BOUNDARY, FLOOR, POPULATIONS
from treebank_core.placement.tiling import Tiling
from treebank_core.space.binaries import Binaries
from treebank_core.space.signals import extremes
from treebank_core.space.zones import Zone
from treebank_core.waves.band import band_loss
from treebank_core.waves.duration import has_merger
from treebank_core.waves.templates import Templates

from ..base.process import on_a_second_core
from ..base.progress import say
from ..base.writing import file_checksum
from ..config.approximants import TESTED, TESTED_ORIENTED
from ..config.problem import Problem, waveform_failures
from ..formats.hdf import read_templates, write_hdf
from .checkpoints import Packed
from .coverage import coverage_figures, draw_signals, score, source_figures, volume_figures
from .fingerprint import holds_its_bank
from .graph import merge_task, tasks
from .merge import Merged
from .rows import cell_columns, template_columns
from .stages import Plan, run_task
from .store import RunFolder, record_of

CHECK_SIGNALS = 1000  # in the closing check of a centers bank
_BAND_SIGNALS = 300


def finish(
    problem: Problem, plan: Plan, run: RunFolder, held: dict[str, Packed], *, validate: bool = True, quiet: bool = False
) -> dict[str, Any]:
    """Once every task is done: write the bank unless it is there, check a centers bank, and return the summary.

    Results that are `held` in memory are not read again, and are taken out to make room.
    """
    summary = run.read_summary()
    if not holds_its_bank(run.path):
        set_aside_changed_bank(run)
        summary = _write_bank(problem, plan, run, held)
        run.write_summary(summary)
    if validate and summary["coverage"] is None:
        summary["coverage"] = _check_centers(problem, run, quiet)
        run.write_summary(summary)
    return summary


def set_aside_changed_bank(run: RunFolder) -> None:
    """Keep a bank that someone has edited from being overwritten."""
    if run.read_summary() and run.bank.exists() and not holds_its_bank(run.path):
        aside = run.bank.rename(run.path / f"bank-changed-{file_checksum(run.bank)[:8]}.hdf")
        say(f"warning: {run.bank} has changed since it was written; it is kept as {aside.name}, and written anew")


def _write_bank(problem: Problem, plan: Plan, run: RunFolder, held: dict[str, Packed]) -> dict[str, Any]:
    graph = tasks(problem, plan)
    merge = merge_task(problem, plan, graph)
    inputs = {name: record_of(name, held.pop(name) if name in held else run.packed(name)) for name in merge.needs}
    held.clear()
    began, merged = time.process_time(), run_task(problem, merge, inputs)
    del inputs
    with on_a_second_core(merged.cells) as cells:
        columns, order, not_positive = template_columns(problem, merged)
        coverage = _measured_coverage(problem, plan.measured, merged.samples) if merged.samples else None
        summary = {
            "templates": len(order),
            "kept": len(problem.given.kept),
            "placement": problem.config.bank.placement,
            "coverage": coverage,
            "snr_outside_band": _snr_outside_band(problem, merged),
            "durations_not_positive": not_positive,
            "sources": _sources(problem, merged),
        }
        seconds = {merge.stage: 0.0}
        for task in graph:
            seconds[task.stage] = seconds.get(task.stage, 0.0) + run.notes(task.name).get("cpu_seconds", 0.0)
        columns |= cell_columns(cells(), order)
    seconds[merge.stage], provenance = time.process_time() - began, problem.provenance()
    checksum = write_hdf(run.bank, columns, provenance | ({"coverage": coverage} if coverage else {}))
    spent = {stage: round(value, 2) for stage, value in seconds.items()}
    return summary | {"cpu_seconds": spent, "bank_checksum": checksum, **provenance}


def _snr_outside_band(problem: Problem, merged: Merged) -> dict[str, Any]:
    """Sum up what the band gives up: the mean over signals uniform in log mass, and the worst with the corners too."""
    model = problem.model
    # Any other model has been tried inside the band only, and amplitudes differ little.
    if model.approximant not in (*TESTED, *TESTED_ORIENTED):
        model = replace(model, approximant="IMRPhenomD" if has_merger(model.approximant) else "TaylorF2")
    signals = Binaries.join(draw_signals(problem, _BAND_SIGNALS, 0), extremes(problem.region))
    with waveform_failures():
        f_lower = None
        if len(problem.given.kept):  # they start where they always did
            templates = _templates(problem, merged)
            best = score(problem, templates, signals, quiet=True, poor_too=False).recovery.template
            f_lower = templates.f_lower[best]
        loss = band_loss(model, problem.whole_noise, signals, f_lower)
    worst = int(loss.both.argmax())
    return {
        "curve": problem.whole_noise.frequency[[0, -1]].tolist(),
        "mean": {side: float(shares[:_BAND_SIGNALS].mean()) for side, shares in vars(loss).items()},
        "worst": {side: float(shares[worst]) for side, shares in vars(loss).items()},
        "worst_signal": signals.row(worst),
    }


def _sources(problem: Problem, merged: Merged) -> dict[str, Any] | None:
    if problem.sources is None:
        return None
    if merged.samples:
        figures = volume_figures(problem, np.concatenate([sample.likely for sample in merged.samples]))
    else:
        figures = source_figures(problem, _templates(problem, merged), problem.config.bank.seed)
    return {"templates": merged.for_sources} | figures


def _templates(problem: Problem, merged: Merged) -> Templates:
    new = Templates.of(problem.model, merged.binaries, merged.f_lower)
    return Templates.join(problem.given.kept.templates(problem.model), new)


def _measured_coverage(problem: Problem, tiles: Tiling, samples: list[Measurement]) -> dict[str, Any]:
    """Judge each zone. The figures at the top are those of the signals in no zone, or else of the last zone."""
    zones = [
        _zone_coverage(zone, problem.config.bank.coverage, [samples[at] for at in tiles.of_zone(number)])
        for number, zone in enumerate(problem.zones)
    ]
    rest = next((zone for zone in zones if zone["where"] is None), zones[-1])
    whole = {"promise_kept": all(zone["promise_kept"] for zone in zones), "populations": rest["populations"]}
    return whole | ({"zones": zones} if problem.config.zone else {})


def _zone_coverage(zone: Zone, coverage: float, samples: list[Measurement]) -> dict[str, Any]:
    signals = Binaries.join(*(sample.signals for sample in samples))
    population = np.concatenate([sample.population for sample in samples])
    found = np.concatenate([sample.fitting_factor for sample in samples])
    populations = {
        name: coverage_figures(signals[population == number], found[population == number], zone.minimal_match)
        for number, name in enumerate(POPULATIONS)
    }
    covered = all(populations[name]["covered_at_least"] >= coverage for name in POPULATIONS[:BOUNDARY])
    kept = bool(covered and found.min() >= zone.minimal_match - FLOOR)
    return {"where": zone.where, "minimal_match": zone.minimal_match, "promise_kept": kept, "populations": populations}


def _check_centers(problem: Problem, run: RunFolder, quiet: bool) -> dict[str, Any]:
    bank = problem.config.bank
    templates = read_templates(run.bank, problem.model)
    signals = draw_signals(problem, CHECK_SIGNALS, bank.seed)
    found = score(problem, templates, signals, quiet=quiet, poor_too=False).recovery.fitting_factor
    figures = coverage_figures(signals, found, bank.minimal_match)
    kept = figures["covered"] >= bank.coverage and figures["worst"] >= bank.minimal_match - FLOOR
    return {"promise_kept": kept, "populations": {"log_mass": figures}}
