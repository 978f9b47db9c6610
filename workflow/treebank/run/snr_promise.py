"""Refusing a promise on the recovered SNR that the templates' start or the sample rate breaks by itself."""

import numpy as np

from treebank_core.arrays import Array
from treebank_core.placement.bank_size import SizeEstimate
from treebank_core.space.binaries import Binaries
from treebank_core.space.chart import Chart
from treebank_core.space.signals import on_boundary, uniform_in_log_mass
from treebank_core.space.zones import Zone
from treebank_core.waves.band import own_losses

from ..config.problem import Problem
from ..disk.toml_tables import show
from ..errors import InputError
from .coverage import describe_binary, match_text, percent

_SIGNALS = 1000  # of each population


def check_snr_promise(problem: Problem, zone: Zone, estimate: SizeEstimate) -> None:
    """Refuse a zone in which too many signals would miss the promise even if each were a template itself."""
    rng, model, promise = np.random.default_rng(0), problem.models.of(zone), problem.promise(zone)
    dense = rng.choice(estimate.points, _SIGNALS, p=estimate.templates / estimate.templates.sum())
    populations = uniform_in_log_mass(zone.region, _SIGNALS, rng), Chart(zone.region).binaries(dense)
    signals = Binaries.join(*populations, on_boundary(zone.region, _SIGNALS, rng))
    start, sampling = own_losses(model, signals)

    def starts() -> tuple[str, str]:
        keys = {key: value for key in ("max_duration", "snr_kept") if (value := getattr(model, key)) is not None}
        given = " and ".join(f"waveform.{key} is {value:g}" for key, value in keys.items())
        return given, "raise " + " or ".join(f"waveform.{key}" for key in keys)

    rate = f"search.sample_rate is {model.sample_rate or 0:g}", "raise search.sample_rate"
    none = np.zeros(len(signals))
    for under, between, causes in (
        (start, none, [starts()]),
        (none, sampling, [rate]),
        (start, sampling, [starts(), rate]),
    ):
        chances = _chances(under, between, zone.minimal_match).reshape(-1, _SIGNALS)
        covered, least = chances[: len(populations)].mean(axis=1).min(), (1 - under) * (1 - between)
        if covered < promise.coverage or least.min() < promise.floor:
            worst, place = int(least.argmin()), f" in the zone {show(zone.where)}" * bool(zone.where)
            raise InputError(
                f'bank.promise is "snr", but {" and ".join(given for given, _ in causes)}, and that alone loses too '
                f"much{place}. If each signal were filtered with its own waveform, {percent(covered)} would keep "
                f"{zone.minimal_match:g} of their SNR, and bank.coverage asks for {100 * promise.coverage:g}%. The "
                f"worst would keep {match_text(least[worst])}, at {describe_binary(signals.row(worst))}, and the floor "
                f"is {promise.floor:g}; {', '.join(fix for _, fix in causes)}, or lower the minimal_match"
            )


def _chances(start: Array, sampling: Array, minimal_match: float) -> Array:
    """Return the chance that each signal arrives near enough to a sample for itself to recover the minimal match."""
    spare = 1 - minimal_match / np.maximum(1 - start, 1e-300)
    return np.where(spare < 0, 0, np.sqrt(np.clip((spare + 1e-12) / (sampling + 1e-12), 0, 1)))
