"""Rough costs of each stage on one core, from the benchmarks. They steer progress bars and resource requests."""

from typing import Any

import numpy as np

from treebank_core.space.parameters import IN_PLANE, SPIN1_IN_PLANE
from treebank_core.waves.models import has_higher_modes

from ..config.problem import Problem
from ..disk.spool import PIECE_ROWS

METRIC = {"fisher": 1.0, "deterministic": 10.0, "iterative": 60.0}  # time, relative to fisher
PROCESS_BYTES = 350e6  # Python with its libraries loaded
_TILE_BYTES = 800e6
# The time for a template, relative to IMRPhenomD's. That of the general family is by precession and higher modes.
_GENERAL = {(False, False): 60.0, (True, False): 30.0, (False, True): 45.0, (True, True): 120.0}
_SMOOTH_AT_EVEN_FREQUENCIES, _IN_TIME, _BESIDE_CALLS = 3.0, 500.0, 12.0
_SMOOTH_CALLS, _GENERAL_CALLS = (2000, 0.3), (20_000, 150)  # of a model: for a tile, and for each of its templates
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
    """Return the time that a template or a measured signal takes, relative to one of IMRPhenomD.

    The tiles follow from this, so it must not depend on the machine.
    """
    models = problem.models.named.values()
    if any(model.is_in_time for model in models):
        return _IN_TIME
    if problem.is_smooth:
        return 1.0 if all(model.takes_any_frequencies for model in models) else _SMOOTH_AT_EVEN_FREQUENCIES
    precesses = any(spin in problem.region.limits for spin in (SPIN1_IN_PLANE, *IN_PLANE))
    return _GENERAL[precesses, any(map(has_higher_modes, problem.models.named))]


def _call_seconds(problem: Problem) -> float:
    """Return how long a call takes here, for a model that is not known by name. One may take seconds."""
    models = problem.models.named.values()
    return max(0.0 if model.takes_any_frequencies else model.trait("call_seconds", 0.0) for model in models)


def _seconds_per_template(problem: Problem) -> float:
    return 1e-3 * _slowness(problem) * problem.config.bank.effort


def largest_tile(problem: Problem, seconds: float) -> float:
    """Return how many templates a task can place in so many seconds, and in a worker's memory."""
    return min(seconds / _seconds_per_template(problem), _TILE_BYTES / _bytes_per_template(problem))


def _bytes_per_template(problem: Problem) -> float:
    return 2e4 if problem.is_smooth else 1.2e5


def cover(problem: Problem, templates: float) -> dict[str, Any]:
    """Estimate the placement of a tile."""
    general, bank = not problem.is_smooth, problem.config.bank
    # However small the tile, it goes on until it has seen enough misses to count. These are rare at a high coverage.
    counting = 2e-3 * _slowness(problem) * max(1 / (1 - bank.coverage) - 200, 0)
    usual = counting + _seconds_per_template(problem) * (templates + 250 * general)
    calls = np.dot(_GENERAL_CALLS if general else _SMOOTH_CALLS, (1, templates * bank.effort))
    return {
        "seconds": 0.4 + _seconds(problem, usual, calls),
        "memory": PROCESS_BYTES + _bytes_per_template(problem) * templates,
        "result_size": 1e4 + 8 * (4 + 5 * general + len(problem.own.undeclared)) * templates,
    }


def measure(problem: Problem, templates: float, tiles: int) -> dict[str, Any]:
    """Estimate the measurement of one of so many tiles. Its memory allows for a repair."""
    signals = 100 / (1 - problem.config.bank.coverage) / tiles + templates / 6
    usual = _slowness(problem) ** 0.6 * (2e-4 * signals + 1e-4 * templates)
    seconds = _seconds(problem, usual, signals + templates)
    return cover(problem, templates) | {"seconds": seconds, "result_size": 1e4 + 140 * signals}


def _seconds(problem: Problem, usual: float, calls: float) -> float:
    """Return the usual seconds of a task; or, if a call of the model was timed, those of its calls and of the rest."""
    if not (each := _call_seconds(problem)):
        return usual
    return calls * each + usual / _slowness(problem) * (1 if problem.is_smooth else _BESIDE_CALLS)


def merge(new: float, kept: int) -> dict[str, Any]:
    """Estimate the merge, with the writing of the bank. It holds a piece of that, and all of the kept templates."""
    templates = new + kept
    return {
        "seconds": 1 + 3e-6 * templates,
        "memory": PROCESS_BYTES + 1400 * min(templates, PIECE_ROWS) + 600 * kept,
        "result_size": 350 * templates,  # with what waits on the disk meanwhile
    }
