"""How many templates a region needs, and where, before any is placed."""

from dataclasses import dataclass

from ..arrays import Array
from ..space.region import Region
from ..waves.waveform import SignalModel
from .oriented.count import oriented_count
from .smooth.count import smooth_count


@dataclass(frozen=True)
class Census:
    """Points that are spread as a bank's templates will be."""

    points: Array  # (N, 1 + axes), of the region's `Chart`
    templates: Array  # (N,): how many each point stands for, without those that are added for the likely sources


def census(region: Region, model: SignalModel, minimal_match: float, coverage: float) -> Census:
    """Estimate the optimized bank of a region. The same arguments give the same bits."""
    count = oriented_count if region.orientation else smooth_count
    return Census(*count(region, model, 1 - minimal_match, coverage))
