"""All that placement asks of a kind of waveform: signals, matches and moves.

Signals and templates are points of the tile's `Chart`. A *wave* is a family's form of a signal, a *filter* its form
of a template, and a *pull* a wished change of a template's wave. Placement only hands their rows back to the family.
"""

from typing import Protocol

from ..arrays import Array
from ..matching.search import SearchLimits
from ..space.binaries import Binaries
from ..waves.templates import Templates

Moved = tuple[Array, Array, Array]  # new points, their waves, and the damping of their next step


class Search(Protocol):
    """Templates, ready to be searched."""

    filters: Array

    def nearest(self, signals: Array, limits: SearchLimits) -> tuple[Array, Array]:
        """Return the (N, kept) best templates of waves and their mismatches, best first; -1 and 1 for none."""


class Family(Protocol):
    """The waveforms of one tile, in a form that is fast enough for a thousand matches to a template."""

    first_damping: float  # of a new template's moves
    settled_damping: float  # of those that are not to be held back at first

    def waves(self, points: Array) -> Array:
        """Return the waves of signals at some points. Pulls have the same shape and type."""

    def filters(self, points: Array, waves: Array) -> Array:
        """Return the filters of templates at some points."""

    def foreign(self, templates: Templates) -> tuple[Array, Array]:
        """Return the waves and the filters of templates that may lie outside the tile, or be of another model."""

    def search(self, filters: Array) -> Search:
        """Prepare a search over some templates."""

    def order(self, points: Array) -> Array:
        """Return the rows of signals in the order in which they are searched for soonest."""

    def add_pulls(self, waves: Array, rows: Array, to: Array, strengths: Array, filters: Array, pulls: Array) -> None:
        """Add some rows of `waves` to the pulls on the templates `to`, each with its weight."""

    def moved(self, points: Array, waves: Array, pulls: Array, damping: Array, mismatch: float) -> Moved:
        """Step points by their pulls. `damping` is in units of the bank's `mismatch` per squared width of the cube."""

    def real_matches(self, signals: Binaries, templates: Templates) -> Array:
        """Return the matches of pairs by LALSimulation's own waveforms."""
