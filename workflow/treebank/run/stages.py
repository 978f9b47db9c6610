"""The stages of a build, as pure tasks from records to a record. Runners choose only where each one runs.

    plan -> grow each subtree -> gather -> cover each tile -> favor the likely sources -> measure each tile -> merge

The measurement's samples are shared out while the tiles are covered. A centers build goes from the subtrees straight to
the merge. The plan fixes the whole graph, and a task's result depends only on the problem, its own fields and the
results that it needs.
"""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import ceil, log2
from typing import get_type_hints

import numpy as np

from treebank_core.arrays import Array
from treebank_core.matching.polynomials import Polynomials
from treebank_core.measuring.confidence import ONLY_LOOK
from treebank_core.measuring.looks import BOUNDARY_SIGNALS, sample_size
from treebank_core.placement.bank_size import estimate_zone_sizes, with_losses
from treebank_core.placement.cover import Placement, cover
from treebank_core.placement.edges import Edges
from treebank_core.placement.favor import Demand, Offer, best_of
from treebank_core.placement.repair import Measurement, measure_part_of_zone, measure_whole_zone, sample_scale
from treebank_core.placement.tiles import Tile
from treebank_core.placement.tiling import Tiling, cut_zones, zone_edges
from treebank_core.space.binaries import Binaries
from treebank_core.tree.estimate import density_tree, expected_leaves, pilot_cells, with_further_parameters, within_zone
from treebank_core.tree.growth import Buds, Cells
from treebank_core.waves.templates import Templates

from ..config.problem import Problem, waveform_failures
from ..errors import InputError, RunError
from ..system.process import thread_pools
from . import costs
from .coverage import likely_signals
from .records import Record, RecordT
from .snr_promise import check_snr_promise

Results = Mapping[str, Record]

_LEAVES_PER_SUBTREE = 20_000  # with the fisher metric; about a tenth of a second, well above a task's overhead
_SPLIT_DEPTHS = (2, 12)  # unless the config says; past 4,096 subtrees, handing them out takes longer than growing them
_SOURCE_SAMPLE = 20_000  # by which the likely sources are shared among the tiles
_ESTIMATE_MARGIN = 2  # the factor by which a tile may have more templates than expected
_TASK_SECONDS = 200  # by the estimate, which may be three times too low; an eviction loses no more than one task
# A zone of up to so many templates is measured by one task. That needs a fifth of the signals, as it needs no trials
# and can stop at an early look. In a larger zone, the time goes into the templates instead.
_MEASURED_AS_ONE = 30_000


@dataclass(frozen=True)
class Plan:
    """The top of the tree, and the estimates by which the rest of the work is divided."""

    templates: float  # expected in the bank
    tree_estimate: float  # the tree's own, from which an optimized bank's tree takes its rules
    leaves: Cells  # those above the split depth
    buds: Buds  # one for each subtree
    subtree_leaves: Array  # (buds,): expected
    tiles: Tiling  # to cover; centers have none
    measured: Tiling  # the same, but small zones are measured whole
    effective_chirp: Polynomials
    source_weights: Array  # (tiles,): the share of the likely sources in each; zero if nothing is spent on them


@dataclass(frozen=True)
class Density:
    """The whole tree of an optimized bank."""

    leaves: Cells
    effective_chirp: Polynomials  # the plan's


@dataclass(frozen=True)
class Samples:
    """The signals that each measured tile is to score."""

    signals: Binaries  # the samples of the zones that are measured in several tiles
    population: Array
    tile_of_signal: Array  # the measured tile of each
    fresh_sources: Binaries  # to measure the bank with
    tile_of_source: Array


@dataclass(frozen=True, kw_only=True)
class Task:
    """One unit of work. Its result is checkpointed under its name: the stage's, and then _ and a number or nothing."""

    name: str
    needs: tuple[str, ...] = ()  # tasks whose results it is given
    seconds: float = 0.0  # estimates, for progress and for a scheduler
    memory: float = 0.0  # bytes, at the process's peak
    result_size: float = 0.0  # bytes

    @property
    def stage(self) -> str:
        """The name of the stage."""
        return self.name.partition("_")[0]

    def run(self, problem: Problem, inputs: Results) -> Record:
        """Compute the result from those that the task needs."""
        raise NotImplementedError

    def rng(self, problem: Problem) -> np.random.Generator:
        """Seed by task, so that neither the order of tasks nor an interruption changes a random number."""
        seed = np.random.SeedSequence(problem.config.bank.seed, spawn_key=tuple(self.name.encode()))
        return np.random.default_rng(seed)


class PlanTask(Task):
    """Estimate the bank, split the root, and fix the tiles."""

    def run(self, problem: Problem, inputs: Results) -> Plan:
        bank, tree = problem.config.bank, problem.tree
        zones = problem.zones if bank.placement == "optimized" else []
        pilot = pilot_cells(tree, rough=bool(zones))
        estimates = estimate_zone_sizes(problem.region, zones, problem.models, bank.coverage)
        for number, zone in enumerate(zones if bank.promise == "snr" else ()):
            check_snr_promise(problem, zone, estimates[number])
            estimates[number] = with_losses(estimates[number], zone, problem.models.of(zone), bank.coverage)
        tree = density_tree(tree, pilot.estimate.sum()) if zones else tree
        templates = leaf_count = expected_leaves(tree, pilot)
        if zones:
            templates = max(sum(float(each.templates.sum()) for each in estimates), 1.0)
        if templates > (limit := bank.max_templates):
            raise InputError(
                f"the region needs about {templates:,.0f} templates, and bank.max_templates is {limit:,.0f}; narrow "
                "the region, lower bank.minimal_match, raise waveform.f_low, or raise bank.max_templates"
            )
        largest = costs.largest_tile(problem, _TASK_SECONDS)
        tiles, effective_chirp = cut_zones(zones, estimates, problem.model, largest)
        depth = problem.config.tree.split_depth
        if depth is None:
            subtrees = leaf_count * costs.METRIC[tree.metric] / _LEAVES_PER_SUBTREE
            depth = int(np.clip(ceil(log2(subtrees)), *_SPLIT_DEPTHS))
        leaves, buds = tree.grow(tree.root(), depth)
        unsplit, _ = replace(tree, metric="fisher", templates_per_cell=np.inf, max_cell_volume=None).grow(buds)
        subtree_leaves = leaf_count * unsplit.estimate / max(unsplit.estimate.sum(), 1e-300)
        measured = _small_zones_whole(problem, tiles, largest)
        weights, estimate = _source_weights(problem, tiles, effective_chirp, self.rng(problem)), pilot.estimate.sum()
        return Plan(templates, float(estimate), leaves, buds, subtree_leaves, tiles, measured, effective_chirp, weights)


@dataclass(frozen=True, kw_only=True)
class GrowTask(Task):
    """Grow one subtree to its leaves."""

    bud: Buds
    tree_estimate: float

    def run(self, problem: Problem, inputs: Results) -> Cells:
        optimized = problem.config.bank.placement == "optimized"
        return (density_tree(problem.tree, self.tree_estimate) if optimized else problem.tree).grow(self.bud)[0]


class GatherTask(Task):
    """Join the subtrees."""

    def run(self, problem: Problem, inputs: Results) -> Density:
        (plan,) = of_kind(Plan, inputs)
        return Density(with_further_parameters(problem.tree, joined_leaves(inputs)), plan.effective_chirp)


@dataclass(frozen=True, kw_only=True)
class SampleTask(Task):
    """Draw the samples of the zones that several tasks measure, and share them out."""

    tiles: Tiling  # the measured ones

    def run(self, problem: Problem, inputs: Results) -> Samples:
        (density,), rng = of_kind(Density, inputs), self.rng(problem)
        fresh = likely_signals(problem, problem.config.bank.seed)
        zone_of, tile_of_source = problem.zone_of(fresh), np.zeros(len(fresh), int)
        signals, population, tile_of_signal = Binaries.join(), np.empty(0, int), np.empty(0, int)
        for zone in range(len(problem.zones)):
            own = self.tiles.select(numbers := self.tiles.of_zone(zone))
            whole, edges = _whole(problem, density, zone, own.templates.sum())
            tile_of_source[zone_of == zone] = numbers[own.holding(fresh[zone_of == zone], edges)]
            size = sample_size(ONLY_LOOK, whole.promise, sample_scale(whole.effort))
            for kind, count in enumerate(() if own.is_whole(0) else (size, size, BOUNDARY_SIGNALS)):
                drawn = whole.draw(kind, count, rng)
                signals, population = Binaries.join(signals, drawn), np.append(population, np.full(len(drawn), kind))
                tile_of_signal = np.append(tile_of_signal, numbers[own.holding(drawn, edges)])
        return Samples(signals, population, tile_of_signal, fresh, tile_of_source)


@dataclass(frozen=True, kw_only=True)
class TileTask(Task):
    """Work on one of the plan's tiles."""

    number: int
    row: Tiling  # of that tile alone

    def tile(self, problem: Problem, density: Density) -> Tile:
        """Return the tile, with what its templates must achieve."""
        return self.row.tile(0, *_whole(problem, density, self.row.zone[0], 0.0))


@dataclass(frozen=True, kw_only=True)
class CoverTask(TileTask):
    """Place a tile's templates around the kept ones and those of its finished neighbors."""

    others: float  # the templates that all other tiles are expected to have
    source_weight: float

    def run(self, problem: Problem, inputs: Results) -> Placement:
        (density,), demand = of_kind(Density, inputs), None
        if problem.sources and self.source_weight:
            share = problem.config.bank.sources_share
            demand = Demand(problem.sources, self.source_weight, share, _ESTIMATE_MARGIN * self.others)
        tile = self.tile(problem, density)
        return cover(tile, _templates(problem, inputs), self.rng(problem), demand)


class FavorTask(Task):
    """Choose the best of the templates that the tiles offer for the likely sources."""

    def run(self, problem: Problem, inputs: Results) -> Offer:
        # Each tile's own templates are let go at once: together they would not fit in a job's memory.
        sizes, offers = zip(*((len(each.binaries), each.offer) for each in of_kind(Placement, inputs)), strict=True)
        return best_of(offers, int(problem.config.bank.sources_share * sum(sizes)))


@dataclass(frozen=True, kw_only=True)
class MeasureTask(TileTask):
    """Score a tile with fresh signals, and repair it if they show the need."""

    def run(self, problem: Problem, inputs: Results) -> Measurement:
        (density,), (samples,), rng = of_kind(Density, inputs), of_kind(Samples, inputs), self.rng(problem)
        tile, templates = self.tile(problem, density), _templates(problem, inputs)
        likely = samples.fresh_sources[samples.tile_of_source == self.number]
        if self.row.is_whole(0):
            return measure_whole_zone(tile, templates, likely, rng)
        own = samples.tile_of_signal == self.number
        return measure_part_of_zone(tile, templates, samples.signals[own], samples.population[own], likely, rng)


PLAN = PlanTask(name="plan")
_STAGES: dict[str, type[Task]] = {
    "plan": PlanTask,
    "grow": GrowTask,
    "gather": GatherTask,
    "sample": SampleTask,
    "cover": CoverTask,
    "favor": FavorTask,
    "measure": MeasureTask,
}
_RESULT_TYPES = {stage: get_type_hints(task.run)["return"] for stage, task in _STAGES.items()}


def result_type(name: str) -> type:
    """Return the kind of record that is checkpointed under a task's name."""
    return _RESULT_TYPES[name.partition("_")[0]]


def run_task(problem: Problem, task: Task, inputs: Results) -> Record:
    """Compute a task from the results that it needs."""
    is_input = any(model.needs_pycbc or model.has_own_parameters for model in problem.models.named.values())
    try:
        # A threaded BLAS adds in an order that depends on the number of cores.
        with thread_pools().limit(limits=1), waveform_failures(f"task {task.name}: ", is_input=is_input):
            return task.run(problem, inputs)
    except MemoryError:
        raise RunError(f"task {task.name} ran out of memory; run the same command again where there is more") from None


def timed_task(problem: Problem, task: Task, inputs: Results) -> tuple[Record, float]:
    """Return a task's result and the CPU seconds that it took."""
    began = time.process_time()
    return run_task(problem, task, inputs), time.process_time() - began


def of_kind(kind: type[RecordT], results: Results) -> Iterator[RecordT]:
    """Yield the results of one kind, in the tasks' order. Those of other kinds are not read."""
    return (results[name] for name in results if result_type(name) is kind)


def joined_leaves(results: Results) -> Cells:
    """Return the leaves of the plan and of every subtree."""
    return Cells.join([next(of_kind(Plan, results)).leaves, *of_kind(Cells, results)])


def _whole(problem: Problem, density: Density, number: int, templates: float) -> tuple[Tile, Edges]:
    zone, bank = problem.zones[number], problem.config.bank
    own = within_zone(problem.tree, density.leaves, zone)
    edges = [zone_edges(problem.zones, density.effective_chirp, at) for at in range(len(problem.zones))]
    others = tuple(each for at, each in enumerate(edges) if at != number and each.is_fitted)
    model, promises_snr = problem.models.of(zone), problem.promise(zone).is_on_snr
    tile = Tile(zone.region, model, own, zone.minimal_match, bank.coverage, templates, effort=bank.effort)
    return replace(tile, other_zones=others, promises_snr=promises_snr), edges[number]


def _source_weights(problem: Problem, tiles: Tiling, chirp: Polynomials, rng: np.random.Generator) -> Array:
    if not (problem.sources and problem.spends_on_sources and len(tiles) > 1):
        return np.full(len(tiles), float(problem.spends_on_sources))
    likely = problem.sources.draw(problem.region, _SOURCE_SAMPLE, rng)
    zone_of = problem.zone_of(likely)
    counts = [
        tiles.select(tiles.of_zone(zone)).count(likely[zone_of == zone], zone_edges(problem.zones, chirp, zone))
        for zone in range(len(problem.zones))
    ]
    return np.concatenate(counts) / max(len(likely), 1)


def _small_zones_whole(problem: Problem, tiles: Tiling, largest: float) -> Tiling:
    zones = [tiles.select(tiles.of_zone(number)) for number in np.unique(tiles.zone)]
    return Tiling.join(
        [
            Tiling.whole(number, problem.zones[number], own.templates.sum())
            if own.templates.sum() <= min(_MEASURED_AS_ONE, largest)
            else own
            for number, own in enumerate(zones)
        ]
    )


def _templates(problem: Problem, results: Results) -> Templates:
    """Return the kept templates, and those that some tasks have placed."""
    placed: list[Placement | Offer] = [*of_kind(Placement, results), *of_kind(Offer, results)]
    binaries = Binaries.join(*(each.binaries for each in placed))
    return problem.templates(binaries, np.concatenate([np.empty(0), *(each.f_lower for each in placed)]))
