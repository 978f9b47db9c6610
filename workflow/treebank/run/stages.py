"""The stages of a build, as pure tasks from records to a record. Runners choose only where each one runs.

    plan -> grow each subtree -> gather -> cover each strip -> favor the likely sources -> measure each strip -> merge

A centers build goes from the subtrees straight to the merge. The plan fixes the whole graph, and a task's result
depends only on the problem, its own fields and the results that it needs.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil, log2
from typing import get_type_hints

import numpy as np

from treebank_core.arrays import Array
from treebank_core.placement.cover import Placement, cover
from treebank_core.placement.favor import Demand, Offer, best_of
from treebank_core.placement.measure import Measurement, measure, sample_sizes
from treebank_core.placement.oriented.size import oriented_seam, oriented_size
from treebank_core.placement.strips import SMALLEST_STRIP, Strip, count_by_strip, strip_ends
from treebank_core.space.binaries import Binaries
from treebank_core.space.zones import Zone
from treebank_core.tree.estimate import (
    OPTIMIZED_SHARE,
    density_tree,
    estimate_inside,
    expected_leaves,
    expected_templates,
    pilot_cells,
    with_further_parameters,
    within_zone,
)
from treebank_core.tree.growth import Buds, Cells
from treebank_core.waves.templates import Templates

from ..base.process import keep_freed_memory, thread_pools
from ..config.problem import Problem, waveform_failures
from ..errors import InputError, RunError
from . import costs
from .records import Record, RecordT

Results = Mapping[str, Record]

_LEAVES_PER_SUBTREE = 20_000  # with the fisher metric; about a tenth of a second, well above a task's overhead
_SOURCE_SAMPLE = 20_000  # by which the likely sources are shared among the strips
_ESTIMATE_MARGIN = 2  # the factor by which a strip may have more templates than expected


@dataclass(frozen=True)
class Strips:
    """Every zone's strips, zone by zone and by rising chirp mass. Centers have none."""

    zone: Array  # (S,): the place in `Problem.zones`
    ends: Array  # (S, 2): chirp masses; a zone's outer ends are 0 and inf
    templates: Array  # (S,): expected

    def __len__(self) -> int:
        return len(self.zone)

    def of_zone(self, zone: int) -> Array:
        """Return the numbers of a zone's strips."""
        return np.flatnonzero(self.zone == zone)


@dataclass(frozen=True)
class Plan:
    """The top of the tree, and the estimates by which the rest of the work is divided."""

    templates: float  # expected in the bank
    tree_estimate: float  # the tree's own, from which an optimized bank's tree takes its rules
    leaves: Cells  # those above the split depth
    buds: Buds  # one for each subtree
    subtree_leaves: Array  # (buds,): expected
    strips: Strips


@dataclass(frozen=True)
class Density:
    """The whole tree of an optimized bank, and the signals that it asks of each strip."""

    leaves: Cells
    sample_sizes: Array  # [strip, population]
    source_weights: Array  # (strips,): the share of the likely sources in each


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
    """Estimate the bank, split the root, and fix the strips."""

    def run(self, problem: Problem, inputs: Results) -> Plan:
        pilot, optimized = pilot_cells(problem.tree), problem.config.bank.placement == "optimized"
        if not optimized:
            tree = problem.tree
            templates = leaf_count = expected_leaves(tree, pilot)
        else:
            tree, density = (
                density_tree(problem.tree, pilot.estimate.sum()),
                with_further_parameters(problem.tree, pilot),
            )
            zones = [_whole(problem, density, zone) for zone in problem.zones]
            sizes = list(map(_estimate, zones))
            templates, leaf_count = expected_templates(sum(sizes)), expected_leaves(tree, pilot)
        if templates > (limit := problem.config.bank.max_templates):
            raise InputError(
                f"the region needs about {templates:,.0f} templates, and bank.max_templates is {limit:,.0f}; narrow "
                "the region, lower bank.minimal_match, raise waveform.f_low, or raise bank.max_templates"
            )
        strips = _strips(zones, sizes, self.rng(problem)) if optimized else Strips(*np.empty((3, 0)))
        depth = problem.config.tree.split_depth
        if depth is None:
            depth = min(max(ceil(log2(leaf_count * costs.METRIC[tree.metric] / _LEAVES_PER_SUBTREE)), 2), 12)
        leaves, buds = tree.grow(tree.root(), depth)
        unsplit, _ = replace(tree, metric="fisher", templates_per_cell=np.inf, max_cell_volume=None).grow(buds)
        subtree_leaves = leaf_count * unsplit.estimate / max(unsplit.estimate.sum(), 1e-300)
        return Plan(templates, float(pilot.estimate.sum()), leaves, buds, subtree_leaves, strips)


@dataclass(frozen=True, kw_only=True)
class GrowTask(Task):
    """Grow one subtree to its leaves."""

    bud: Buds
    tree_estimate: float

    def run(self, problem: Problem, inputs: Results) -> Cells:
        optimized = problem.config.bank.placement == "optimized"
        return (density_tree(problem.tree, self.tree_estimate) if optimized else problem.tree).grow(self.bud)[0]


class GatherTask(Task):
    """Join the subtrees, and share the measurement's signals among the strips."""

    def run(self, problem: Problem, inputs: Results) -> Density:
        leaves, (plan,) = with_further_parameters(problem.tree, _leaves(inputs)), _all(Plan, inputs)
        strips, rng = plan.strips, self.rng(problem)
        sizes = [
            sample_sizes(_whole(problem, leaves, zone), strips.ends[strips.of_zone(number)], rng)
            for number, zone in enumerate(problem.zones)
        ]
        weights = np.full(len(strips), float(len(strips) == 1))
        if (
            len(strips) > 1
            and problem.sources
            and len(likely := problem.sources.draw(problem.region, _SOURCE_SAMPLE, rng))
        ):
            zone_of = problem.zone_of(likely)
            for zone in range(len(problem.zones)):
                own = strips.of_zone(zone)
                weights[own] = count_by_strip(strips.ends[own], likely[zone_of == zone]) / len(likely)
        return Density(leaves, np.concatenate(sizes), weights)


@dataclass(frozen=True, kw_only=True)
class StripTask(Task):
    """Work on one of the plan's strips."""

    number: int
    strips: Strips

    def strip(self, problem: Problem, density: Density) -> Strip:
        """Return the strip, with what its templates must achieve."""
        zone = problem.zones[self.strips.zone[self.number]]
        return _whole(problem, density.leaves, zone).between(self.strips.ends[self.number])


class CoverTask(StripTask):
    """Place a strip's templates around the kept ones and those of its finished neighbors."""

    def run(self, problem: Problem, inputs: Results) -> Placement:
        (density,), demand = _all(Density, inputs), None
        if problem.sources and problem.spends_on_sources:
            others = _ESTIMATE_MARGIN * np.delete(self.strips.templates, self.number).sum()
            demand = Demand(
                problem.sources, density.source_weights[self.number], problem.config.bank.sources_share, others
            )
        strip = self.strip(problem, density)
        return cover(strip, _templates(problem, strip, inputs), self.rng(problem), demand)


class FavorTask(Task):
    """Choose the best of the templates that the strips offer for the likely sources."""

    def run(self, problem: Problem, inputs: Results) -> Offer:
        placements = _all(Placement, inputs)
        most = int(problem.config.bank.sources_share * sum(len(each.binaries) for each in placements))
        return best_of([each.offer for each in placements], most)


class MeasureTask(StripTask):
    """Score a strip with fresh signals, and repair it if they show the need."""

    def run(self, problem: Problem, inputs: Results) -> Measurement:
        (density,), alone = _all(Density, inputs), len(self.strips.of_zone(self.strips.zone[self.number])) == 1
        strip = self.strip(problem, density)
        return measure(
            strip,
            _templates(problem, strip, inputs),
            density.sample_sizes[self.number],
            self.rng(problem),
            alone=alone,
            forecast=inputs[self.name.replace("measure", "cover")].miss_rates if alone else None,
        )


PLAN = PlanTask(name="plan")
_STAGES = {
    "plan": PlanTask,
    "grow": GrowTask,
    "gather": GatherTask,
    "cover": CoverTask,
    "favor": FavorTask,
    "measure": MeasureTask,
}


def result_type(name: str) -> type:
    """Return the kind of record that is checkpointed under a task's name."""
    return get_type_hints(_STAGES[Task(name=name).stage].run)["return"]  # type: ignore[attr-defined]


def run_task(problem: Problem, task: Task, inputs: Results) -> Record:
    """Compute a task from the results that it needs."""
    keep_freed_memory()
    try:
        # A threaded BLAS adds in an order that depends on the number of cores.
        with thread_pools().limit(limits=1), waveform_failures(f"task {task.name}: "):
            return task.run(problem, inputs)
    except MemoryError:
        raise RunError(f"task {task.name} ran out of memory; run the same command again where there is more") from None


def timed_task(problem: Problem, task: Task, inputs: Results) -> tuple[Record, float]:
    """Return a task's result and the CPU seconds that it took."""
    began = time.process_time()
    return run_task(problem, task, inputs), time.process_time() - began


def _all(kind: type[RecordT], results: Results) -> list[RecordT]:
    return [result for result in results.values() if isinstance(result, kind)]


def _leaves(results: Results) -> Cells:
    return Cells.join([_all(Plan, results)[0].leaves, *_all(Cells, results)])


def _whole(problem: Problem, density: Cells, zone: Zone) -> Strip:
    own = within_zone(problem.tree, density, zone)
    return Strip(zone.region, problem.model, own, zone.minimal_match, problem.config.bank.coverage)


def _estimate(zone: Strip) -> float:
    """Return a zone's size, on the scale of the tree's estimates."""
    if zone.region.orientation:
        return oriented_size(zone) / OPTIMIZED_SHARE
    return estimate_inside(zone.region, zone.density)


def _seam(zone: Strip, size: float) -> float:
    return oriented_seam(zone) / OPTIMIZED_SHARE if zone.region.orientation and size > SMALLEST_STRIP else 0.0


def _strips(zones: list[Strip], estimates: list[float], rng: np.random.Generator) -> Strips:
    ends = [
        strip_ends(zone.region, zone.density, size, rng, _seam(zone, size))
        for zone, size in zip(zones, estimates, strict=True)
    ]
    counts = list(map(len, ends))
    templates = np.repeat(list(map(expected_templates, np.divide(estimates, counts))), counts)
    return Strips(np.repeat(np.arange(len(zones)), counts), np.concatenate(ends), templates)


def _new(results: Results) -> Binaries:
    return Binaries.join(
        *(each.binaries for each in results.values() if isinstance(each, Placement | Offer | Measurement))
    )


def _templates(problem: Problem, strip: Strip, results: Results) -> Templates:
    """Return the templates that bear on a strip. Finding where one starts can take a waveform, so no others."""
    kept, new = problem.given.kept.templates(problem.model), _new(results)
    return Templates.join(
        kept.select(strip.reaches(kept.binaries)), Templates.of(problem.model, new[strip.reaches(new)])
    )
