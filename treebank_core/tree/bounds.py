"""Boxes in the tree's coordinates, drawn tight around the part of the region that they hold.

*Bounds* are (N, 2, 3) arrays: each box's lower and upper corner. Interval arithmetic on the cuts shrinks a box
without losing any point of the region, so slivers survive that a test of the corners would drop.
"""

import numpy as np

from ..arrays import Array
from ..space.region import Region
from .bounds_loops import shrink_boxes


def root_bounds(region: Region) -> Array:
    """Return the (1, 2, 3) box around the mass ranges and every spin."""
    return np.column_stack([np.log10([region.mass1, region.mass2]).T, [-1.0, 1.0]])[None]


def shrink(region: Region, bounds: Array, *, in_place: bool = False) -> tuple[Array, Array, Array]:
    """Tighten boxes around the region.

    Returns the new bounds, which boxes may touch the region, and the widest range of chi_eff that each box's
    masses allow (zero where both spins are fixed). A box that does not touch the region stays as it was.
    """
    cuts = np.array([np.maximum(region.mass_ratio, 1), region.total_mass, region.chirp_mass], dtype=float)
    free = np.array([low < high for low, high in (region.mass1, region.mass2)])
    bounds = bounds if in_place else np.array(bounds, float, order="C")
    touching, spin_width = np.empty(len(bounds), bool), np.empty(len(bounds))
    shrink_boxes(cuts, free, region.spin_table, np.log10(region.ns_max_mass), bounds, touching, spin_width)
    return bounds, touching, spin_width
