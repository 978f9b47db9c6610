"""The end of a run: merge its results into the bank, and judge that against its promise."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from treebank_core.matching.slabs import Slabs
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
from ..disk.writing import file_checksum, flush_to_disk, replacing
from ..formats.hdf import created, describe, read_slabs
from ..system.process import on_a_second_core, thread_pools
from ..system.progress import if_long, say
from .checkpoints import Arrays
from .coverage import WORST_LISTED, coverage_figures, cut_figures, draw_signals, score, source_figures, volume_figures
from .fingerprint import holds_its_bank
from .graph import merge_task, tasks
from .merge import Merged
from .rows import Rows
from .stages import Plan, run_task
from .store import Inputs, RunFolder
from .verdict import snr_figures, verdict, write_coverage, zone_samples

CHECK_SIGNALS = 1000  # in the closing check of a centers bank
_BAND_SIGNALS = 300


def finish(
    problem: Problem, plan: Plan, run: RunFolder, held: dict[str, Arrays], *, validate: bool = True, quiet: bool = False
) -> dict[str, Any]:
    """Once every task is done: write the bank unless it is there, check a centers bank, and return the summary.

    Results that are `held` in memory are not read again, and are then let go to make room.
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
        summary |= _check_centers(problem, run, summary["templates"], quiet)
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
    seconds = {merge.stage: 0.0}
    for task in graph:
        seconds[task.stage] = seconds.get(task.stage, 0.0) + run.notes(task.name).get("cpu_seconds", 0.0)
    began, provenance = time.process_time(), problem.provenance()
    with replacing(run.bank) as partial:
        run.scratch.mkdir(exist_ok=True)
        inputs = Inputs(merge.needs, lambda name: held[name] if name in held else run.arrays(name))
        merged = run_task(problem, replace(merge, scratch=run.scratch), inputs)
        held.clear()
        with created(partial) as file:
            with waveform_failures():
                rows = Rows(problem, merged, run.scratch)
                rows.write(file)
            summary = _figures(problem, plan, run, merged, rows)
            describe(file, provenance | ({"coverage": summary["coverage"]} if summary["coverage"] else {}))
        del rows  # and with them their room on the disk
        seconds[merge.stage] = time.process_time() - began
        run.save_bank(partial)
        with on_a_second_core(lambda: file_checksum(partial)) as reading:
            flush_to_disk(partial)
            checksum = reading()
    spent = {stage: round(value, 2) for stage, value in seconds.items()}
    return summary | {"cpu_seconds": spent, "bank_checksum": checksum, **provenance}


def _figures(problem: Problem, plan: Plan, run: RunFolder, merged: Merged, rows: Rows) -> dict[str, Any]:
    """Judge a bank whose tiles were measured, and return what the summary says of any bank."""
    bank, coverage, measured = rows.slabs(), None, dict.fromkeys(("recovered", "volume_lost", "cuts"))
    if merged.samples:
        with waveform_failures(), thread_pools().limit(limits=1):
            samples = zone_samples(problem, bank, plan.measured, merged.samples)
        coverage = verdict(problem, samples)
        write_coverage(run.coverage, problem, [each.sample for each in samples], bank)
        measured |= snr_figures(problem, [each.sample for each in samples])
        measured["cuts"] = cut_figures(problem, bank, problem.config.bank.seed)
    return {
        "templates": len(bank),
        "kept": len(problem.given.kept),
        "placement": problem.config.bank.placement,
        "coverage": coverage,
        **measured,
        "snr_outside_band": _snr_outside_band(problem, bank),
        "no_signal": share_without_signal(problem.region_as_given, problem.limiting_model),
        "durations_not_positive": rows.not_positive,
        "models_without_duration": _models_without_duration(problem),
        "sources": _sources(problem, merged, bank),
    }


def _models_without_duration(problem: Problem) -> list[str]:
    names = {*problem.approximants, *np.unique(problem.given.kept.approximant).astype(str).tolist()}
    timed = {name for name in names if is_timed_by_pycbc(name)}
    for zone in problem.zones:
        if (model := problem.models.of(zone)).is_timed_by_pycbc(corner_binaries(zone.region)):
            timed.add(model.approximant)
    return sorted(names - timed)


def _snr_outside_band(problem: Problem, bank: Slabs) -> dict[str, Any]:
    """Sum up what the band gives up: the mean over signals uniform in log mass, and the worst with the corners too."""
    signals = Binaries.join(draw_signals(problem, _BAND_SIGNALS, 0), extremes(problem.region))
    loss = BandLoss(*np.empty((3, len(signals))))
    with waveform_failures():
        f_lower = None
        if len(problem.given.kept):  # they start where they always did
            f_lower = bank.select(score(problem, bank, signals, quiet=True, poor_too=False).recovery.template).f_lower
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


def _sources(problem: Problem, merged: Merged, bank: Slabs) -> dict[str, Any] | None:
    if problem.sources is None:
        return None
    if merged.samples:
        figures = volume_figures(problem, np.concatenate([sample.likely for sample in merged.samples]))
    else:
        figures = source_figures(problem, bank, problem.config.bank.seed)
    return {"templates": merged.for_sources} | figures


def _check_centers(problem: Problem, run: RunFolder, count: int, quiet: bool) -> dict[str, Any]:
    bank = problem.config.bank
    templates = read_slabs(run.bank, problem.model, count)
    signals = draw_signals(problem, CHECK_SIGNALS, bank.seed)
    found = score(problem, templates, signals, quiet=quiet, poor_too=False).recovery
    worst = np.argsort(found.fitting_factor, kind="stable")[:WORST_LISTED]  # only a slower search is sure of these
    found.put(worst, score(problem, templates, signals[worst], quiet=True).recovery)
    sample = Sample(signals, np.full(len(signals), LOG_MASS), found, np.zeros(len(signals), bool))
    write_coverage(run.coverage, problem, [sample], templates)
    figures = coverage_figures(signals, found, bank.minimal_match)
    kept = figures["covered"] >= bank.coverage and figures["worst"] >= bank.minimal_match - FLOOR
    return {"coverage": {"promise_kept": kept, "populations": {"log_mass": figures}}} | snr_figures(problem, [sample])
