"""The stages of a build, as pure tasks from arrays to arrays. Runners choose only where each one runs.

    plan -> grow each subtree -> gather -> cover even strips -> cover odd strips -> measure -> merge

A centers build goes from the subtrees straight to the merge. The plan fixes the whole graph, and a task's result
depends only on the problem, its own arguments and the results that it needs.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from math import ceil, log2

import numpy as np
from threadpoolctl import ThreadpoolController

from treebank_core.coordinates import Array
from treebank_core.estimate import expected_leaves, pilot_cells
from treebank_core.tree import Buds, Cells
from treebank_core.waveform import WaveformError

from . import costs
from .errors import InputError, RunError
from .problem import Problem

Arrays = dict[str, Array]
Results = Mapping[str, Arrays]

_LEAVES_PER_SUBTREE = 20_000  # with the fisher metric; about a tenth of a second, well above a task's overhead


@dataclass(frozen=True)
class Task:
    """One unit of work. Its result is checkpointed under its name, which holds only letters, digits and _."""

    name: str
    stage: str
    needs: tuple[str, ...] = ()  # tasks whose results it is given
    arguments: Arrays = field(default_factory=dict)  # its own part of the plan
    seconds: float = 0.0  # estimates, for progress and for a scheduler
    memory: float = 0.0  # bytes, at the process's peak
    result_size: float = 0.0  # bytes


PLAN = Task("plan", "plan")


def run_task(problem: Problem, task: Task, inputs: Results) -> Arrays:
    """Compute a task from the results that it needs."""
    try:
        # A threaded BLAS adds in an order that depends on the number of cores.
        with _thread_pools().limit(limits=1):
            return _STAGES[task.stage](problem, task, inputs)
    except WaveformError as error:
        raise RunError(f"task {task.name}: {error}") from None


def tasks(problem: Problem, plan: Arrays) -> list[Task]:
    """Return the tasks between the plan and the merge, each after all that it needs."""
    buds = Buds(**_unprefixed("bud_", plan))
    return [
        Task(
            f"grow_{number:05d}",
            "grow",
            arguments=vars(buds.select(slice(number, number + 1))),
            **costs.grow(problem, leaves),
        )
        for number, leaves in enumerate(plan["subtree_leaves"])
    ]


def merge_task(problem: Problem, plan: Arrays) -> Task:
    """Return the last task. Its result is not checkpointed, but written as the bank."""
    needs = (PLAN.name, *(task.name for task in tasks(problem, plan)))
    return Task("merge", "merge", needs, **costs.merge(float(plan["templates"][0])))


def _plan(problem: Problem, task: Task, inputs: Results) -> Arrays:
    tree, pilot = problem.tree, pilot_cells(problem.tree)
    templates = expected_leaves(tree, pilot)
    if templates > (limit := problem.config.bank.max_templates):
        raise InputError(
            f"the region needs about {templates:,.0f} templates, and bank.max_templates is {limit:,.0f}; narrow the "
            "region, lower bank.minimal_match, raise waveform.f_low, or raise bank.max_templates"
        )
    depth = problem.config.tree.split_depth
    if depth is None:
        depth = min(max(ceil(log2(templates * costs.METRIC[tree.metric] / _LEAVES_PER_SUBTREE)), 2), 12)
    leaves, buds = tree.grow(tree.root(), depth)
    unsplit, _ = replace(tree, metric="fisher", templates_per_cell=np.inf, max_cell_volume=None).grow(buds)
    return {
        "templates": np.array([templates]),
        "subtree_leaves": templates * unsplit.estimate / max(unsplit.estimate.sum(), 1e-300),
        **_prefixed("leaf_", vars(leaves)),
        **_prefixed("bud_", vars(buds)),
    }


def _grow(problem: Problem, task: Task, inputs: Results) -> Arrays:
    return vars(problem.tree.grow(Buds(**task.arguments))[0])


def gather_leaves(results: Results) -> Cells:
    """Join the leaves of the plan and of every subtree."""
    subtrees = [Cells(**results[name]) for name in results if name.startswith("grow_")]
    return Cells.join([Cells(**_unprefixed("leaf_", results[PLAN.name])), *subtrees])


def _merge(problem: Problem, task: Task, inputs: Results) -> Arrays:
    leaves = gather_leaves(inputs)
    return {"binaries": problem.tree.centers(leaves.bounds), "bounds": leaves.bounds, "path": leaves.path}


_STAGES: dict[str, Callable[[Problem, Task, Results], Arrays]] = {
    "plan": _plan,
    "grow": _grow,
    "merge": _merge,
}


def _prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


def _unprefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
