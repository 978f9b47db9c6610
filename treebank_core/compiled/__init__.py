"""The inner loops, which are written in C beside the modules that call them."""

from .calls import Loops
from .numba_cache import njit

__all__ = ["loops", "njit"]

loops = Loops()
