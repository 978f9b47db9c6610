"""Rough costs of each stage on one core, from the benchmarks. They steer progress bars and resource requests."""

from typing import Any

from .problem import Problem

METRIC = {"fisher": 1.0, "deterministic": 10.0, "iterative": 60.0}  # time, relative to fisher
PROCESS_BYTES = 350e6  # Python with its libraries loaded


def grow(problem: Problem, leaves: float) -> dict[str, Any]:
    """Estimate the growth of a subtree."""
    tree = problem.config.tree
    metrics = 2 * leaves if tree.epsilon == 0 else 10 + leaves / 200
    seconds = 0.02 + 2.5e-6 * leaves + 4e-4 * METRIC[tree.metric] * metrics
    return {
        "seconds": seconds,
        "memory": PROCESS_BYTES + 500 * leaves,
        "result_size": 1e4 + 72 * (leaves + metrics),
    }


def merge(templates: float) -> dict[str, Any]:
    """Estimate the merge, with the writing of the bank."""
    return {
        "seconds": 1 + 2.5e-6 * templates,
        "memory": PROCESS_BYTES + 400 * templates,
        "result_size": 160 * templates,
    }
