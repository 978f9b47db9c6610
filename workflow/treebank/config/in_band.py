"""Binaries so heavy that their waveforms end under the band. PyCBC cannot make them, so a bank leaves them out."""

from dataclasses import replace
from typing import Any

import numpy as np

from treebank_core.space.cubes import corner_binaries, pieces
from treebank_core.space.region import Region
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.waves.models import end_frequency
from treebank_core.waves.waveform import NARROWEST_BAND, SignalModel

from ..errors import InputError

_SIGNALS = 40_000  # they give a share to a quarter of a percent


def in_band(region: Region, model: SignalModel) -> Region:
    """Return the part of a region that is light enough for the band. If there is none, return the whole."""
    lighter = replace(region, total_mass=(region.total_mass[0], min(region.total_mass[1], model.heaviest)))
    return lighter if is_too_heavy(region, model) and pieces(lighter) else region


def check_in_band(region: Region, model: SignalModel) -> None:
    """Refuse a region of which nothing is light enough."""
    if is_too_heavy(region, model) and in_band(region, model) is region:
        lightest = float(corner_binaries(region).total_mass.min())
        raise InputError(
            f"waveform.f_low is {model.f_low:g}, and the region has no signal in that band: {model.approximant} ends "
            f"under {NARROWEST_BAND * model.f_low:g} Hz for a total mass over {model.heaviest:.4g}, and the least here "
            f"is {lightest:.4g}; lower waveform.f_low to under {model.f_low * model.heaviest / lightest:.3g}, or give "
            "lighter masses"
        )


def share_without_signal(region: Region, model: SignalModel) -> dict[str, Any] | None:
    """Measure what `in_band` leaves out, on signals uniform in log mass. None if it leaves out nothing."""
    if not is_too_heavy(region, model):
        return None
    signals = uniform_in_log_mass(region, _SIGNALS, np.random.default_rng(0))
    return {
        "share": float(np.mean(end_frequency(model.approximant, signals) <= model.f_low)),
        "left_out": float(np.mean(signals.total_mass > model.heaviest)),
        "total_mass": model.heaviest,
        "frequency": NARROWEST_BAND * model.f_low,
    }


def describe_no_signal(figures: dict[str, Any]) -> str:
    """Put `share_without_signal` in words."""
    return (
        f"{figures['share']:.1%} of the region, by log mass, has no signal in the band. The bank and its promise leave "
        f"out {figures['left_out']:.1%}: all total masses over {figures['total_mass']:.4g}, whose waveforms end under "
        f"{figures['frequency']:g} Hz"
    )


def is_too_heavy(region: Region, model: SignalModel) -> bool:
    """Tell whether any of a region is too heavy for the band."""
    return bool(pieces(region) and corner_binaries(region).total_mass.max() > model.heaviest)
