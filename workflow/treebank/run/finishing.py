"""The end of a run: merge its results into the bank, and judge that against its promise."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from treebank_core.measuring.promise import FLOOR, LOG_MASS
from treebank_core.measuring.sample import Sample
from treebank_core.space.binaries import Binaries
from treebank_core.space.cubes import corner_binaries
from treebank_core.space.signals import extremes
from treebank_core.waves.band import BandLoss, band_loss
from treebank_core.waves.models import has_merger, is_timed_by_pycbc
from treebank_core.waves.own_parameters import OwnParameters

from ..config.approximants import is_tested
from ..config.in_band import share_without_signal
from ..config.problem import Problem, waveform_failures
from ..disk.writing import file_checksum
from ..formats.hdf import read_columns, read_templates, write_hdf
from ..system.process import on_a_second_core, thread_pools
from ..system.progress import if_long, say
from .checkpoints import Arrays
from .coverage import WORST_LISTED, coverage_figures, cut_figures, draw_signals, score, source_figures, volume_figures
from .fingerprint import holds_its_bank
from .graph import merge_task, tasks
from .merge import Merged
from .rows import cell_columns, template_columns
from .stages import Plan, run_task
from .store import RunFolder, record_of
from .verdict import snr_figures, verdict, write_coverage, zone_samples

CHECK_SIGNALS = 1000  # in the closing check of a centers bank
_BAND_SIGNALS = 300


def finish(
    problem: Problem, plan: Plan, run: RunFolder, held: dict[str, Arrays], *, validate: bool = True, quiet: bool = False
) -> dict[str, Any]:
    """Once every task is done: write the bank unless it is there, check a centers bank, and return the summary.

    Results that are `held` in memory are not read again, and are taken out to make room.
    """
    summary = run.read_summary()
    if not holds_its_bank(run.path):
        set_aside_changed_bank(run)
        with if_long("merging", quiet=quiet):
            summary = _write_bank(problem, plan, run, held)
        run.write_summary(summary)
    else:
        run.restore_bank()
    if validate and summary["coverage"] is None:
        summary |= _check_centers(problem, run, quiet)
        run.write_summary(summary)
    return summary


def set_aside_changed_bank(run: RunFolder) -> None:
    """Keep a bank that someone has edited from being overwritten."""
    if run.read_summary() and run.bank.exists() and not holds_its_bank(run.path):
        aside = run.bank.rename(run.path / f"bank-changed-{file_checksum(run.bank)[:8]}.hdf")
        say(f"warning: {run.bank} has changed since it was written; it is kept as {aside.name}, and written anew")


def _write_bank(problem: Problem, plan: Plan, run: RunFolder, held: dict[str, Arrays]) -> dict[str, Any]:
    graph = tasks(problem, plan)
    merge = merge_task(problem, plan, graph)
    inputs = {name: record_of(name, held.pop(name) if name in held else run.arrays(name)) for name in merge.needs}
    held.clear()
    began, merged = time.process_time(), run_task(problem, merge, inputs)
    del inputs
    with on_a_second_core(merged.cells) as cells:
        with waveform_failures():
            columns, order, not_positive = template_columns(problem, merged)
        coverage, measured = None, dict.fromkeys(("recovered", "volume_lost", "cuts"))
        if merged.samples:
            bank = problem.templates(merged.binaries, merged.f_lower)
            with waveform_failures(), thread_pools().limit(limits=1):
                samples = zone_samples(problem, bank, plan.measured, merged.samples)
            coverage, template_id = verdict(problem, samples), columns["template_id"][np.argsort(order)]
            write_coverage(run.coverage, problem, [each.sample for each in samples], bank, template_id)
            measured |= snr_figures(problem, [each.sample for each in samples])
            measured["cuts"] = cut_figures(problem, bank, problem.config.bank.seed)
        summary = {
            "templates": len(order),
            "kept": len(problem.given.kept),
            "placement": problem.config.bank.placement,
            "coverage": coverage,
            **measured,
            "snr_outside_band": _snr_outside_band(problem, merged),
            "no_signal": share_without_signal(problem.region_as_given, problem.limiting_model),
            "durations_not_positive": not_positive,
            "models_without_duration": _models_without_duration(problem),
            "sources": _sources(problem, merged),
        }
        seconds = {merge.stage: 0.0}
        for task in graph:
            seconds[task.stage] = seconds.get(task.stage, 0.0) + run.notes(task.name).get("cpu_seconds", 0.0)
        columns |= cell_columns(cells(), order)
    seconds[merge.stage], provenance = time.process_time() - began, problem.provenance()
    run.save_bank(columns)
    checksum = write_hdf(run.bank, columns, provenance | ({"coverage": coverage} if coverage else {}))
    spent = {stage: round(value, 2) for stage, value in seconds.items()}
    return summary | {"cpu_seconds": spent, "bank_checksum": checksum, **provenance}


def _models_without_duration(problem: Problem) -> list[str]:
    names = {*problem.approximants, *np.unique(problem.given.kept.approximant).astype(str).tolist()}
    timed = {name for name in names if is_timed_by_pycbc(name)}
    for zone in problem.zones:
        if (model := problem.models.of(zone)).is_timed_by_pycbc(corner_binaries(zone.region)):
            timed.add(model.approximant)
    return sorted(names - timed)


def _snr_outside_band(problem: Problem, merged: Merged) -> dict[str, Any]:
    """Sum up what the band gives up: the mean over signals uniform in log mass, and the worst with the corners too."""
    signals = Binaries.join(draw_signals(problem, _BAND_SIGNALS, 0), extremes(problem.region))
    loss = BandLoss(*np.empty((3, len(signals))))
    with waveform_failures():
        f_lower = None
        if len(problem.given.kept):  # they start where they always did
            templates = problem.templates(merged.binaries, merged.f_lower)
            f_lower = templates.f_lower[
                score(problem, templates, signals, quiet=True, poor_too=False).recovery.template
            ]
        for model, rows in problem.models.split(signals):
            # Any other model has been tried inside the band only, and amplitudes differ little.
            if not is_tested(model):
                usual = "IMRPhenomD" if has_merger(model.approximant) else "TaylorF2"
                model = replace(model, approximant=usual, own=OwnParameters())
            own = band_loss(model, problem.whole_noise, signals[rows], None if f_lower is None else f_lower[rows])
            loss.below[rows], loss.above[rows], loss.both[rows] = own.below, own.above, own.both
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
        figures = source_figures(problem, problem.templates(merged.binaries, merged.f_lower), problem.config.bank.seed)
    return {"templates": merged.for_sources} | figures


def _check_centers(problem: Problem, run: RunFolder, quiet: bool) -> dict[str, Any]:
    bank = problem.config.bank
    templates = read_templates(run.bank, problem.model)
    signals = draw_signals(problem, CHECK_SIGNALS, bank.seed)
    found = score(problem, templates, signals, quiet=quiet, poor_too=False).recovery
    worst = np.argsort(found.fitting_factor, kind="stable")[:WORST_LISTED]  # only a slower search is sure of these
    found.put(worst, score(problem, templates, signals[worst], quiet=True).recovery)
    sample = Sample(signals, np.full(len(signals), LOG_MASS), found, np.zeros(len(signals), bool))
    write_coverage(run.coverage, problem, [sample], templates, read_columns(run.bank, ["template_id"])["template_id"])
    figures = coverage_figures(signals, found, bank.minimal_match)
    kept = figures["covered"] >= bank.coverage and figures["worst"] >= bank.minimal_match - FLOOR
    return {"coverage": {"promise_kept": kept, "populations": {"log_mass": figures}}} | snr_figures(problem, [sample])
