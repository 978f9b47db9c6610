"""The size of an aligned-spin bank, from the metric at a few hundred places.

The metric's volume alone says little, since a region's waves form a sheet that is often thinner than a template. By
Steiner's formula, the templates that cover a box number a sum over its dimensions: one for the box itself, and so many
for the length of its edges, the area of its faces, and so on, each measured in the templates' radius. The terms add
in squares, as a thickness well under that radius costs only its square.
"""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from ...arrays import Array
from ...measuring.promise import FLOOR
from ...space.chart import Chart
from ...space.cubes import CHIRP_AXIS, Piece, corner_binaries, pieces
from ...space.region import ROUGH, Region
from ...space.signals import uniform_in_log_mass
from ...waves.tangent import whiten
from ...waves.waveform import SignalModel
from ..profile import Profile, points_for
from .stretched import StretchedPiece

# Fitted to built banks. A line takes a little over one template to a diameter, and each further dimension multiplies
# that by _PER_RADIUS / (share missed)^_COVERAGE_POWER. A plane takes about a fifth more than a hexagonal lattice.
_ON_A_LINE, _PER_RADIUS, _COVERAGE_POWER = 0.53, 0.65, 0.055
_MISSES_AT_THE_FLOOR = 0.04  # x (FLOOR / mismatch)^3: a bank with no hole under the floor misses no more than that
_TAIL = 0.1  # of the mismatch; see `_without_tails`
_STEP = 1e-4  # of the cube, in a derivative
_PILOT_PLACES = 12  # by which a piece's size, and so the number of further places, is first guessed
_SMOOTHING_POWER = 0.4  # the density is smoothed over this power of the number of places, so more give finer detail
_FEWEST_PLACES, _MOST_PLACES = 90, 1500  # in a region, and in a piece
_PLACES_PER_CUBE_ROOT = 3  # more for a large bank, which has more tiles to divide evenly, and more time to spend
_BALL_SAMPLES, _MOST_IN_A_BALL = 60_000, 512  # by which the cuts are felt: in all, and around one place
_BINS = 48  # of chirp mass, in each of which what pieces share is taken off


def smooth_count(region: Region, model: SignalModel, mismatch: float, coverage: float) -> tuple[Array, Array]:
    """Return points of a region's chart, and how many templates each stands for."""
    chart, model = Chart(region), model.dominant().up_to_the_end_of(corner_binaries(region))
    fewest = _FEWEST_PLACES // len(chart.pieces)
    counted = [_count(piece, model, mismatch, coverage, fewest) for piece in chart.pieces]
    points = np.concatenate([np.insert(cube, 0, number, axis=1) for number, (cube, _, _) in enumerate(counted)])
    if not len(points):  # the cuts leave next to nothing
        return chart.points(uniform_in_log_mass(region, 1, np.random.default_rng(0))), np.ones(1)
    chirp, templates = (np.concatenate([each[column] for each in counted]) for column in (1, 2))
    # Two pieces have both counted the face between them, which in waveforms can be most of either.
    edges = np.quantile(chirp, np.arange(1, _BINS) / _BINS)
    bins, twice = np.searchsorted(edges, chirp), np.zeros(_BINS)
    for face in _shared_faces(chart.pieces):
        _, face_chirp, on_face = _count(face, model, mismatch, coverage, fewest)
        twice += np.bincount(np.searchsorted(edges, face_chirp), on_face, _BINS)
    templates *= np.maximum(1 - twice[bins] / np.bincount(bins, templates, _BINS)[bins], 1 / len(counted))
    return points, templates / min(templates.sum(), 1)


def _shared_faces(parts: list[Piece]) -> list[Piece]:
    """Return the faces on which one body has `ns_max_mass`, and parameters that both of its kinds allow."""
    faces = []
    for lighter, heavier in pairwise(parts):
        region, limit = heavier.region, heavier.region.ns_max_mass
        body = "mass2" if region.mass2[0] >= limit else "mass1"
        limits = {each: np.clip(ends, *heavier.limits[each]) for each, ends in lighter.limits.items()}
        faces += [replace(face, limits=limits) for face in pieces(replace(region, **{body: (limit, limit)}))]  # type: ignore[arg-type]
    return faces


def _count(
    piece: Piece, model: SignalModel, mismatch: float, coverage: float, fewest: int
) -> tuple[Array, Array, Array]:
    """Return points of a piece's cube, their chirp masses, and the templates that each stands for."""
    piece = StretchedPiece(piece.region, piece.limits)
    lightest, heaviest = piece.region.chirp_mass
    cycles = np.array([lightest, heaviest]) ** (-5 / 3)
    profile = Profile.through(piece, np.arange(2), cycles)
    missed = min(1 - coverage, _MISSES_AT_THE_FLOOR * (FLOOR / mismatch) ** 3)
    count, templates = _PILOT_PLACES, 0.0
    for _ in range(2):
        cube, volumes = profile.draw(count)
        if not len(cube):
            return cube, volumes, volumes
        metrics = _metrics(piece, model, cube, mismatch)
        density = _density(metrics, missed) / _kept_shares(piece, cube, metrics)
        profile, templates = profile.fitted(cube, density, len(cube) ** _SMOOTHING_POWER), float(density @ volumes)
        count = int(min(fewest + _PLACES_PER_CUBE_ROOT * templates ** (1 / 3), _MOST_PLACES))
    cube, _ = profile.draw(points_for(templates))
    shares = np.full(len(cube), templates / max(len(cube), 1))
    return piece.plain(cube), lightest * (heaviest / lightest) ** cube[:, CHIRP_AXIS], shares


def _metrics(piece: Piece, model: SignalModel, cube: Array, mismatch: float) -> Array:
    """Return the metrics at points of a cube, over its free axes, in which a template's radius is one."""
    moves = np.eye(cube.shape[1])[piece.free] * np.where(cube < 0.5, _STEP, -_STEP)[:, None]
    binaries = piece.binaries(np.concatenate([cube[:, None], cube[:, None] + moves], axis=1).reshape(-1, cube.shape[1]))
    starts = model.start_frequency(piece.binaries(cube))
    grid = model.sparse_grid(float(starts.min()))
    waves = model.waves(binaries, grid).reshape(len(cube), -1, 2, len(grid.frequency))
    changes = (waves[:, 1:] - waves[:, :1]) / moves.sum(axis=2)[:, :, None, None]
    weights = _without_tails(grid.positive_weights(starts), waves[:, 0, 0], _TAIL * mismatch)
    tangents = whiten(changes, np.ascontiguousarray(waves[:, 0]), weights, grid.frequency)
    return tangents @ tangents.transpose(0, 2, 1) / (2 * mismatch)


def _without_tails(weights: Array, amplitude: Array, share: float) -> Array:
    """Take the weight from a share of each wave's power at either end of the band.

    A template loses no more than that share there, however far its phase strays, while the metric grows without bound.
    """
    power = weights * amplitude**2
    power /= power.sum(axis=1, keepdims=True)
    below = np.cumsum(power, axis=1)
    left = np.minimum(below, 1 - share) - np.maximum(below - power, share)
    return weights * np.clip(left / (power + 1e-300), 0, 1)


def _density(metrics: Array, missed: float) -> Array:
    """Return the templates that a whole cube would need if it had each metric throughout."""
    axes, squares = metrics.shape[1], np.ones(len(metrics))
    per_radius = _PER_RADIUS * missed**-_COVERAGE_POWER
    for dimension in range(1, axes + 1):
        sides = np.array(list(combinations(range(axes), dimension)))
        volume = np.sqrt(np.linalg.det(metrics[:, sides[:, :, None], sides[:, None]]).clip(0)).sum(axis=1)
        squares += (_ON_A_LINE * per_radius ** (dimension - 1) * volume) ** 2
    return np.sqrt(squares)


def _kept_shares(piece: Piece, cube: Array, metrics: Array) -> Array:
    """Return the share of the signals that match each point which the cuts keep.

    A template is needed however few of its signals are left, so the density at those rises by as much.
    """
    if not piece.region.cuts or not piece.free.any():
        return np.ones(len(cube))
    # A normal distribution with about the spread of a template's ball, or of the cube's side where that is less.
    sizes, directions = np.linalg.eigh(2 * metrics + np.eye(metrics.shape[1]))
    samples = min(_BALL_SAMPLES // len(cube), _MOST_IN_A_BALL)
    normal = np.random.default_rng(0).standard_normal((len(cube), samples, sizes.shape[1]))
    near = np.repeat(cube[:, None], samples, axis=1)
    near[:, :, piece.free] += normal / np.sqrt(np.maximum(sizes, 1))[:, None] @ directions.transpose(0, 2, 1)
    inside = ((near >= 0) & (near <= 1)).all(axis=2)
    kept = np.zeros(near.shape[:2], bool)
    kept[inside] = piece.region.keeps(piece.binaries(near[inside]), ROUGH)
    return (kept.sum(axis=1) + 1) / (inside.sum(axis=1) + 1)
