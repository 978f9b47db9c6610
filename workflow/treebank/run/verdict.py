"""The verdict on a finished bank, from the samples that its tiles were measured with."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from treebank_core.arrays import Array
from treebank_core.matching.slabs import Slabs
from treebank_core.measuring.budget import recovered_figures, volume_lost
from treebank_core.measuring.confidence import coverage_bound
from treebank_core.measuring.looks import Measured
from treebank_core.measuring.promise import LOG_MASS, POPULATIONS, PROMISED, Promise
from treebank_core.measuring.sample import Sample, by_rows, score_again
from treebank_core.placement.repair import Measurement
from treebank_core.placement.tiling import Tiling
from treebank_core.space.zones import Zone
from treebank_core.waves.waveform import SignalModel

from ..config.problem import Problem
from .coverage import WORST_LISTED, coverage_figures, draw_signals, write_found

_SHARE_SIGNALS = 20_000  # by which each zone's share of the region is found


def zone_samples(problem: Problem, bank: Slabs, tiles: Tiling, parts: list[Measurement]) -> list[Measured]:
    """Pool the samples of each zone's tiles. Their templates are then rows of the bank."""
    pooled = []
    for number, zone in enumerate(problem.zones):
        own, model = [parts[at].measured for at in tiles.of_zone(number)], problem.models.of(zone)
        measured, promise = Measured(Sample.join(*(each.sample for each in own)), own[0].risks), problem.promise(zone)
        measured = measured if len(parts) == 1 else _confirmed(model, bank, measured, promise)
        pooled.append(replace(measured, sample=by_rows(model, bank, measured.sample, promise)))
    return pooled


def write_coverage(path: Path, problem: Problem, samples: list[Sample], bank: Slabs) -> None:
    """Write the signals behind a verdict. With zones, each row has its zone's place in the verdict's list of them."""
    whole = Sample.join(*samples)
    labels = {"population": np.array(POPULATIONS)[whole.population]}
    if problem.config.zone:
        labels["zone"] = np.repeat(np.arange(len(samples)), list(map(len, samples)))
    write_found(path, problem.model.completed(whole.signals), whole.recovery, bank, **labels)


def snr_figures(problem: Problem, samples: list[Sample]) -> dict[str, Any]:
    """Sum up what a search recovers of signals that are uniform in log mass over the whole region.

    Each zone has a sample of its own, whose signals count by the zone's share of the region.
    """
    own = [sample[sample.population == LOG_MASS] for sample in samples]
    shares: Array = np.ones(1)
    if len(own) > 1:
        shares = np.bincount(problem.zone_of(draw_signals(problem, _SHARE_SIGNALS, 0)), minlength=len(own))
    sizes, found = list(map(len, own)), Sample.join(*own).recovery
    required, weights = (
        np.repeat([zone.minimal_match for zone in problem.zones], sizes),
        np.repeat(shares / sizes, sizes),
    )
    return {"recovered": recovered_figures(found, required, weights), "volume_lost": volume_lost(found, weights)}


def verdict(problem: Problem, samples: list[Measured]) -> dict[str, Any]:
    """Judge each zone. The figures at the top are those of the signals in no zone, or else of the last zone."""
    zones = [_zone_verdict(problem, zone, own) for zone, own in zip(problem.zones, samples, strict=True)]
    rest = next((zone for zone in zones if zone["where"] is None), zones[-1])
    whole = {"promise_kept": all(zone["promise_kept"] for zone in zones), "populations": rest["populations"]}
    return whole | ({"zones": zones} if problem.config.zone else {})


def _confirmed(model: SignalModel, bank: Slabs, measured: Measured, promise: Promise) -> Measured:
    """Seek the worst signals in the whole bank, as a tile knows only its neighbors; and all misses, if they fail it."""
    sample, sought = measured.sample, np.zeros(len(measured.sample), bool)
    while True:
        reached = sample.reached(promise)
        missed = reached < promise.minimal_match
        if sample.keeps(promise, measured.risks):
            missed &= reached <= np.sort(reached)[:WORST_LISTED].max()
        if not len(rows := np.flatnonzero(missed & ~sought)):
            return replace(measured, sample=sample)
        sample, sought[rows] = score_again(model, bank, sample, rows, promise), True


def _zone_verdict(problem: Problem, zone: Zone, measured: Measured) -> dict[str, Any]:
    sample, promise, populations = measured.sample, problem.promise(zone), {}
    for number, name in enumerate(POPULATIONS):
        own = sample[sample.population == number]
        populations[name] = coverage_figures(own.signals, own.recovery, zone.minimal_match, of_snr=promise.is_on_snr)
        if number in PROMISED:
            (misses, signals), risk = sample.count(number, promise), float(measured.risks[number])
            bound = coverage_bound(misses, signals, risk)
            populations[name] |= {"covered_at_least": bound, "counted_misses": misses, "risk": risk}
    design = {
        "where": zone.where,
        "minimal_match": zone.minimal_match,
        "approximant": problem.models.of(zone).approximant,
    }
    return design | {"promise_kept": sample.keeps(promise, measured.risks), "populations": populations}
