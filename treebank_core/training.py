"""An endless stream of fresh signals for a strip's templates to learn from."""

import numpy as np
from numba import njit

from .atlas import Atlas
from .coordinates import Array
from .signals import to_boundary
from .strips import BOUNDARY, LOG_MASS, TEMPLATE_DENSITY, Strip

NEAR_TEMPLATES = BOUNDARY + 1  # a fourth population: it gives each template signals, however rare they are otherwise
EVEN_SHARES = np.full(4, 0.25)

_POOL = 30_000
# Exact draws cost more than a match, so each is used many times, blurred by up to this much of the cube. Their blur
# fades toward the faces, where the density of templates has peaks that must not be smeared away.
_BLUR = np.array([0.02, 0.06, 0.1, 0.15])


class Stream:
    """Signals of four populations, as points of an atlas."""

    def __init__(self, strip: Strip, atlas: Atlas, rng: np.random.Generator) -> None:
        self._atlas, self._rng = atlas, rng
        self._pools = [atlas.points(strip.draw(population, _POOL, rng)) for population in (LOG_MASS, TEMPLATE_DENSITY)]

    def draw(self, count: int, shares: Array, templates: Array) -> tuple[Array, Array]:
        """Return about so many points, in the given shares, and the population of each."""
        rng = self._rng
        counts = np.ceil(count * shares).astype(int)
        anchors = templates if len(templates) else self._pools[TEMPLATE_DENSITY]
        sources = zip((*self._pools, anchors, anchors), counts, strict=True)
        points = np.concatenate([source.take(rng.integers(len(source), size=size), axis=0) for source, size in sources])
        pooled = counts[:BOUNDARY].sum()
        edge = points[pooled : pooled + counts[BOUNDARY]]
        # Some boundary signals start anywhere, to reach pieces and tips that no template is near yet.
        anywhere = edge[: len(edge) // 3]
        anywhere[:] = rng.random(anywhere.shape)
        anywhere[:, 0] = rng.integers(len(self._atlas.pieces), size=len(anywhere))
        _blur(points, rng.random((len(points), 4), np.float32), pooled)
        for number, piece in enumerate(self._atlas.pieces):
            rows = np.flatnonzero(edge[:, 0] == number)
            edge[rows, 1:] = to_boundary(piece, edge[rows, 1:], rng)
        return points, np.repeat(np.arange(len(counts)), counts)


@njit(cache=True)
def _blur(points: Array, random: Array, fading: int) -> None:
    for row in range(len(points)):
        for axis in range(4):
            place = points[row, axis + 1]
            width = _BLUR[axis] * (4 * place * (1 - place) if row < fading else 1.0)
            # Mirrors at the faces keep an even density even.
            points[row, axis + 1] = 1 - abs(1 - abs(place + width * (2 * random[row, axis] - 1)))
