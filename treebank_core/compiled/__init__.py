"""The inner loops, which are written in C beside the modules that call them."""

from .calls import Loops

__all__ = ["loops"]

loops = Loops()
