"""Narrowing the ranges of further parameters to what a region's cuts leave of them.

A cut such as `lambda1 < f(mass1)` may leave a thin slice of masses one part in a hundred of a range. Signals are drawn
within the ranges and then rejected, and polynomials are fitted over all of them, so the rest is wasted. The narrower
ranges come from interval arithmetic on small boxes of masses, and so hold every binary that passes the cuts.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .binaries import component_masses
from .conditions import Condition
from .cubes import Piece, pieces
from .intervals import Interval, may_hold
from .parameters import Parameter
from .region import Region

_CHIRPS, _RATIOS = 12, 48  # boxes along each axis of a piece; interval arithmetic is too wide by about a box's width
_HALVINGS = 24  # of a range, to find each of its new ends
_WORTH_IT = 0.98  # of a range; one of which more is left stays as the user gave it
_PADDING = 1e-9  # of a box of masses, against rounding


def tightened(region: Region) -> Region:
    """Return the same binaries, within ranges that hug the cuts."""
    for parameter in region.further_parameters:
        cuts = [cut for cut in region.cuts if parameter.name in cut.names]
        if not cuts or not np.ptp(given := region.further[parameter.name]):
            continue
        ends = [_allowed(piece, parameter, cuts) for piece in pieces(region) if np.ptp(piece.limits[parameter])]
        if ends := [each for each in ends if each]:
            low, high = min(each[0] for each in ends), max(each[1] for each in ends)
            if high - low < _WORTH_IT * np.ptp(given):
                region = replace(region, further={**region.further, parameter.name: (low, high)})
    return region


def _allowed(piece: Piece, parameter: Parameter, cuts: list[Condition]) -> tuple[float, float] | None:
    """Return a range outside which no binary of a piece passes some cuts; or None if none passes at all."""
    boxes = _mass_boxes(piece) | {each.name: (ends[0], ends[1]) for each, ends in piece.limits.items()}

    def is_possible(*ends: float) -> bool:
        own = boxes | {parameter.name: (min(ends), max(ends))}
        return bool(np.all(np.broadcast_arrays(*(may_hold(cut, own) for cut in cuts)), axis=0).any())

    def outermost(end: float, other: float) -> float:
        """Find how far in from one end of the range nothing can pass."""
        empty, beyond = end, other
        for _ in range(0 if is_possible(end, end) else _HALVINGS):
            middle = (empty + beyond) / 2
            empty, beyond = (empty, middle) if is_possible(end, middle) else (middle, beyond)
        return empty

    low, high = map(float, piece.limits[parameter])
    return (outermost(low, high), outermost(high, low)) if is_possible(low, high) else None


def _mass_boxes(piece: Piece) -> dict[str, Interval]:
    """Cover a piece's masses with boxes. Between its kinks, the limits of the mass ratio only rise or only fall."""
    lightest, heaviest = piece.region.chirp_mass
    chirp = lightest * (heaviest / lightest) ** np.union1d(np.linspace(0, 1, _CHIRPS + 1), piece.kinks)
    low, high = piece.log_ratio_limits(chirp)
    low, high = np.minimum(low[:-1], low[1:]), np.maximum(high[:-1], high[1:])
    ratio = np.exp(np.linspace(low, high, _RATIOS + 1))
    chirps, ratios = (chirp[:-1], chirp[1:]), (ratio[:-1], ratio[1:])
    corners: Array = np.array([component_masses(one, other) for one in chirps for other in ratios])
    mass1, mass2 = corners[:, 0], corners[:, 1]
    values = {"mass1": mass1, "mass2": mass2, "total_mass": mass1 + mass2, "mass_ratio": mass1 / mass2}
    values["chirp_mass"] = np.broadcast_to(np.array(chirps)[:, None], (2, *mass1.shape[1:]))
    limits = {name: np.clip(each, *getattr(piece.region, name)) for name, each in values.items()}
    return {
        name: (each.min(axis=0) * (1 - _PADDING), each.max(axis=0) * (1 + _PADDING)) for name, each in limits.items()
    }
