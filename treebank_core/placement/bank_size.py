"""How many templates a region needs, and where, before any is placed."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..space.chart import Chart
from ..space.conditions import Condition
from ..space.region import Region
from ..space.zones import Zone
from ..waves.traits import has_smooth_waveforms
from ..waves.waveform import SignalModel
from ..waves.zone_models import ZoneModels
from .general.count import general_count
from .losses import Losses
from .smooth.count import smooth_count

_TIGHTER = 0.5  # about the share of the mismatch that losses leave
_LEAST_LEFT = 0.3  # of a zone's own count; a difference of two large estimates cannot be trusted below that


@dataclass(frozen=True)
class SizeEstimate:
    """Points that are spread as a bank's templates will be."""

    points: Array  # (N, 1 + axes), of the region's `Chart`
    templates: Array  # (N,): how many each point stands for, without those that are added for the likely sources


def estimate_size(region: Region, model: SignalModel, minimal_match: float, coverage: float) -> SizeEstimate:
    """Estimate the optimized bank of a region. The same arguments give the same bits."""
    count = smooth_count if has_smooth_waveforms(model, region) else general_count
    return SizeEstimate(*count(region, model, 1 - minimal_match, coverage))


def estimate_zone_sizes(
    region: Region, zones: Sequence[Zone], models: ZoneModels, coverage: float
) -> list[SizeEstimate]:
    """Estimate each of a region's zones, the highest match first, without what the earlier ones' templates cover.

    A zone needs as many as it and the earlier zones would need at its match, less what those would need alone.
    """
    model, found = models.default, [estimate_size(z.region, models.of(z), z.minimal_match, coverage) for z in zones]
    is_smooth = has_smooth_waveforms(model, region)  # or the estimate is too rough for a difference
    for number in range(1, len(zones) if is_smooth else 0):
        without, together = (
            estimate_size(_union(region, zones, count), model, zones[number].minimal_match, coverage).templates.sum()
            for count in (number, number + 1)
        )
        own = found[number]
        left = np.clip(max(together - without, 1) / own.templates.sum(), _LEAST_LEFT, 1)
        found[number] = SizeEstimate(own.points, own.templates * left)
    return found


def with_losses(estimate: SizeEstimate, zone: Zone, model: SignalModel, coverage: float) -> SizeEstimate:
    """Return a zone's estimate for a promise on the recovered SNR, given that for the same promise on the match.

    The templates go as a power of the mismatch that each point's losses leave. Two further estimates give that power.
    """
    mismatch = 1 - zone.minimal_match
    left = 1 - Losses.of(Chart(zone.region), model, mismatch).typical(estimate.points) / mismatch
    loose, tight = (
        estimate_size(zone.region, model, 1 - share * mismatch, coverage).templates.sum() for share in (1, _TIGHTER)
    )
    return SizeEstimate(estimate.points, estimate.templates * left ** (np.log(tight / loose) / np.log(_TIGHTER)))


def _union(region: Region, zones: Sequence[Zone], count: int) -> Region:
    """Return the part of a region that its first zones make up."""
    if count in (1, len(zones)):
        return region if count > 1 else zones[0].region
    ways = [ast.BoolOp(ast.And(), [each.tree for each in zone.conditions]) for zone in zones[:count]]
    return region.cut_by([Condition(ast.BoolOp(ast.Or(), list(ways)))])
