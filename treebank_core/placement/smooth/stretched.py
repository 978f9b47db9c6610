"""A piece's cube with the axes along which its templates are best counted."""

import numpy as np

from ...arrays import Array
from ...space.binaries import Binaries
from ...space.cubes import CHIRP_AXIS, OTHER_AXES, RATIO_AXIS, RoughPiece

_SPIN_AXES = slice(OTHER_AXES.start, OTHER_AXES.start + 2)


class StretchedPiece(RoughPiece):
    """A piece whose two axes of spin are chi_eff, and how the bodies share it.

    Waves change with chi_eff above all, and fastest near its ends, which in the plain cube are mere corners. Even steps
    along any axis but chirp mass also crowd toward the faces, whose size sets the count wherever a region is thin.
    """

    def binaries(self, cube: Array) -> Binaries:
        return super().binaries(self.plain(cube))

    def plain(self, stretched: Array) -> Array:
        """Return the same points in the plain cube."""
        cube = stretched**2 / (stretched**2 + (1 - stretched) ** 2)
        cube[:, CHIRP_AXIS] = stretched[:, CHIRP_AXIS]
        if self.free[_SPIN_AXES].all():
            lightest, heaviest = self.region.chirp_mass
            low, high = self.log_ratio_limits(lightest * (heaviest / lightest) ** cube[:, CHIRP_AXIS])
            width1, width2 = np.ptp(self.spins, axis=1)
            share2 = width2 / (width2 + width1 * np.exp(low + cube[:, RATIO_AXIS] * (high - low)))
            chi, split = cube[:, _SPIN_AXES].T
            least, most = np.maximum(1 - (1 - chi) / share2, 0), np.minimum(chi / share2, 1)
            spin2 = least + split * (most - least)
            cube[:, _SPIN_AXES] = np.column_stack([(chi - share2 * spin2) / (1 - share2), spin2]).clip(0, 1)
        return cube
