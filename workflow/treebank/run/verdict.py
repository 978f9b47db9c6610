"""The verdict on a finished bank, from the samples that its tiles were measured with."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from treebank_core.arrays import Array
from treebank_core.measuring.confidence import coverage_bound
from treebank_core.measuring.looks import Measured
from treebank_core.measuring.promise import POPULATIONS, PROMISED, Promise
from treebank_core.measuring.sample import Sample, by_rows, score_again
from treebank_core.placement.repair import Measurement
from treebank_core.placement.tiling import Tiling
from treebank_core.space.zones import Zone
from treebank_core.waves.templates import Templates

from ..config.problem import Problem
from ..formats.scores import write_scores
from .coverage import WORST_LISTED, coverage_figures


def zone_samples(problem: Problem, bank: Templates, tiles: Tiling, parts: list[Measurement]) -> list[Measured]:
    """Pool the samples of each zone's tiles. Their templates are then rows of the bank."""
    pooled = []
    for number, zone in enumerate(problem.zones):
        own, promise = [parts[at].measured for at in tiles.of_zone(number)], _promise(problem, zone)
        measured = Measured(Sample.join(*(each.sample for each in own)), own[0].risks)
        measured = measured if len(parts) == 1 else _confirmed(problem, bank, measured, promise)
        pooled.append(replace(measured, sample=by_rows(problem.model, bank, measured.sample, promise)))
    return pooled


def write_coverage(path: Path, problem: Problem, samples: list[Sample], bank: Templates, template_id: Array) -> None:
    """Write the signals behind a verdict. With zones, each row has its zone's place in the verdict's list of them."""
    whole = Sample.join(*samples)
    labels = {"population": np.array(POPULATIONS)[whole.population]}
    if problem.config.zone:
        labels["zone"] = np.repeat(np.arange(len(samples)), list(map(len, samples)))
    write_scores(path, problem.model.completed(whole.signals), whole.recovery, bank.binaries, template_id, **labels)


def verdict(problem: Problem, samples: list[Measured]) -> dict[str, Any]:
    """Judge each zone. The figures at the top are those of the signals in no zone, or else of the last zone."""
    zones = [_zone_verdict(problem, zone, own) for zone, own in zip(problem.zones, samples, strict=True)]
    rest = next((zone for zone in zones if zone["where"] is None), zones[-1])
    whole = {"promise_kept": all(zone["promise_kept"] for zone in zones), "populations": rest["populations"]}
    return whole | ({"zones": zones} if problem.config.zone else {})


def _promise(problem: Problem, zone: Zone) -> Promise:
    return Promise(zone.minimal_match, problem.config.bank.coverage)


def _confirmed(problem: Problem, bank: Templates, measured: Measured, promise: Promise) -> Measured:
    """Seek the worst signals in the whole bank, as a tile knows only its neighbors; and all misses, if they fail it."""
    sample, sought = measured.sample, np.zeros(len(measured.sample), bool)
    while True:
        missed = sample.fitting_factor < promise.minimal_match
        if sample.keeps(promise, measured.risks):
            missed &= sample.fitting_factor <= np.sort(sample.fitting_factor)[:WORST_LISTED].max()
        if not len(rows := np.flatnonzero(missed & ~sought)):
            return replace(measured, sample=sample)
        sample, sought[rows] = score_again(problem.model, bank, sample, rows, promise), True


def _zone_verdict(problem: Problem, zone: Zone, measured: Measured) -> dict[str, Any]:
    sample, promise, populations = measured.sample, _promise(problem, zone), {}
    for number, name in enumerate(POPULATIONS):
        own = sample[sample.population == number]
        populations[name] = coverage_figures(own.signals, own.fitting_factor, zone.minimal_match)
        if number in PROMISED:
            (misses, signals), risk = sample.count(number, promise), float(measured.risks[number])
            bound = coverage_bound(misses, signals, risk)
            populations[name] |= {"covered_at_least": bound, "counted_misses": misses, "risk": risk}
    kept = sample.keeps(promise, measured.risks)
    return {"where": zone.where, "minimal_match": zone.minimal_match, "promise_kept": kept, "populations": populations}
