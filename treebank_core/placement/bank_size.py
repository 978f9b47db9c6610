"""How many templates a region needs, and where, before any is placed."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..space.conditions import Condition
from ..space.region import Region
from ..space.zones import Zone
from ..waves.waveform import SignalModel
from .oriented.count import oriented_count
from .smooth.count import smooth_count

_LEAST_LEFT = 0.3  # of a zone's own count; a difference of two large estimates cannot be trusted below that


@dataclass(frozen=True)
class SizeEstimate:
    """Points that are spread as a bank's templates will be."""

    points: Array  # (N, 1 + axes), of the region's `Chart`
    templates: Array  # (N,): how many each point stands for, without those that are added for the likely sources


def estimate_size(region: Region, model: SignalModel, minimal_match: float, coverage: float) -> SizeEstimate:
    """Estimate the optimized bank of a region. The same arguments give the same bits."""
    count = oriented_count if region.orientation else smooth_count
    return SizeEstimate(*count(region, model, 1 - minimal_match, coverage))


def estimate_zone_sizes(
    region: Region, zones: Sequence[Zone], model: SignalModel, coverage: float
) -> list[SizeEstimate]:
    """Estimate each of a region's zones, the highest match first, without what the earlier ones' templates cover.

    A zone needs as many as it and the earlier zones would need at its match, less what those would need alone.
    """
    found = [estimate_size(zone.region, model, zone.minimal_match, coverage) for zone in zones]
    for number in range(1, 0 if region.orientation else len(zones)):  # that estimate is too rough for a difference
        without, together = (
            estimate_size(_union(region, zones, count), model, zones[number].minimal_match, coverage).templates.sum()
            for count in (number, number + 1)
        )
        own = found[number]
        left = np.clip(max(together - without, 1) / own.templates.sum(), _LEAST_LEFT, 1)
        found[number] = SizeEstimate(own.points, own.templates * left)
    return found


def _union(region: Region, zones: Sequence[Zone], count: int) -> Region:
    """Return the part of a region that its first zones make up."""
    if count in (1, len(zones)):
        return region if count > 1 else zones[0].region
    first, later = (
        [Condition.parse(zone.where) for zone in some if zone.where] for some in (zones[:count], zones[count:])
    )
    ways = [condition.tree for condition in first]
    if len(first) < count:  # the rest of the region is among them
        ways.append(ast.BoolOp(ast.And(), [condition.negated().tree for condition in later]))
    return region.cut_by([Condition(ast.BoolOp(ast.Or(), ways))])
