"""The last touches to a tile's templates, which make them fit for a search: every cut kept, and no two alike."""

import numpy as np

from ..arrays import Array
from ..matching.search import SearchLimits
from ..measuring.promise import PROMISED
from ..space.chart import CUBE, Chart
from ..space.parameters import BASIC
from ..space.region import EXACT
from .workspace import EVEN_SHARES, Workspace

_ANCHORS = 3000  # signals that pass the cuts, toward the nearest of which a template that fails them is moved
_TRIES = 12  # of those, by their distance
_NUDGE = (2.5e-6, 4e-6)  # of the way to the cube's middle; enough to leave its faces, and to show in float32


def inside_the_cuts(workspace: Workspace, chart: Chart, points: Array, tolerance: float) -> Array:
    """Move the templates that fail a cut to its edge. Until now their durations have only been estimated."""
    family, wrong = workspace.family, np.flatnonzero(~chart.keeps(points, tolerance))
    if not len(wrong):
        return points
    shares = np.isin(np.arange(len(EVEN_SHARES)), PROMISED) / len(PROMISED)
    anchors = workspace.domain.draw(_ANCHORS, shares)[0]
    anchors, moved, points = anchors[chart.keeps(anchors, EXACT)], points[wrong], points.copy()
    search = family.search(family.filters(anchors, family.waves(anchors)))
    nearest = search.nearest(family.waves(moved), SearchLimits.however_far(most_tries=_TRIES))[0][:, 0]
    chart.pull_back(moved, anchors[nearest], EXACT)
    points[wrong] = moved
    return points


def told_apart(chart: Chart, points: Array, rng: np.random.Generator) -> Array:
    """Nudge the templates that share their masses and aligned spins, by which alone PyCBC Live knows one."""
    binaries = chart.binaries(points)
    table = np.column_stack([binaries.column(name) for name in BASIC])
    repeats = np.setdiff1d(np.arange(len(points)), np.unique(table, axis=0, return_index=True)[1])
    if not len(repeats):
        return points
    nudged = points.copy()
    nudged[repeats, CUBE] += rng.uniform(*_NUDGE, (len(repeats), chart.axes)) * (0.5 - points[repeats, CUBE])
    chart.pull_back(nudged, points, EXACT, halvings=0)
    return nudged
