"""What all of the science shares. A docstring or a comment gives each array's shape and unit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Range = tuple[float, float]


def in_proportion(weights: Array, count: int) -> Array:
    """Return so many indices of `weights`, in order, each as often as its weight deserves, with no randomness."""
    below = np.cumsum(weights)
    return np.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1])
