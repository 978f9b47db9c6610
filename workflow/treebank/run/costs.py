"""Rough costs of each stage on one core, from the benchmarks. They steer progress bars and resource requests."""

from typing import Any

from treebank_core.space.parameters import SPIN1_IN_PLANE
from treebank_core.waves.models import has_higher_modes

from ..config.problem import Problem

METRIC = {"fisher": 1.0, "deterministic": 10.0, "iterative": 60.0}  # time, relative to fisher
PROCESS_BYTES = 350e6  # Python with its libraries loaded
_TILE_BYTES = 800e6
_SLOWNESS = {(True, False): 30.0, (False, True): 45.0, (True, True): 120.0}  # by precession and higher modes
GATHER: dict[str, Any] = {"seconds": 0.3, "memory": PROCESS_BYTES, "result_size": 2e6}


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


def _slowness(problem: Problem) -> float:
    """Return the time that a template or a measured signal takes, relative to an aligned one."""
    if not problem.region.orientation:
        return 1.0
    return _SLOWNESS[SPIN1_IN_PLANE in problem.region.limits, any(map(has_higher_modes, problem.models.named))]


def _seconds_per_template(problem: Problem) -> float:
    return 1e-3 * _slowness(problem) * problem.config.bank.effort


def largest_tile(problem: Problem, seconds: float) -> float:
    """Return how many templates a task can place in so many seconds, and in a worker's memory."""
    return min(seconds / _seconds_per_template(problem), _TILE_BYTES / _bytes_per_template(problem))


def _bytes_per_template(problem: Problem) -> float:
    return 1.2e5 if problem.region.orientation else 2e4


def cover(problem: Problem, templates: float) -> dict[str, Any]:
    """Estimate the placement of a tile."""
    oriented = bool(problem.region.orientation)
    # However small the tile, it goes on until it has seen enough misses to count. These are rare at a high coverage.
    counting = 2e-3 * _slowness(problem) * max(1 / (1 - problem.config.bank.coverage) - 200, 0)
    return {
        "seconds": 0.4 + counting + _seconds_per_template(problem) * (templates + 250 * oriented),
        "memory": PROCESS_BYTES + _bytes_per_template(problem) * templates,
        "result_size": 1e4 + (72 if oriented else 32) * templates,
    }


def measure(problem: Problem, templates: float, tiles: int) -> dict[str, Any]:
    """Estimate the measurement of one of so many tiles. Its memory allows for a repair."""
    signals = 100 / (1 - problem.config.bank.coverage) / tiles + templates / 6
    seconds = _slowness(problem) ** 0.6 * (2e-4 * signals + 1e-4 * templates)
    return cover(problem, templates) | {"seconds": seconds, "result_size": 1e4 + 140 * signals}


def merge(templates: float) -> dict[str, Any]:
    """Estimate the merge, with the writing of the bank."""
    return {
        "seconds": 1 + 2.5e-6 * templates,
        "memory": PROCESS_BYTES + 600 * templates,
        "result_size": 300 * templates,
    }
