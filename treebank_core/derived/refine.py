"""The cells around a signal, split into a denser grid.

Signals that match a given one lie along a thin, curved ridge of nearly constant chirp mass. It runs through many
cells whose own templates match poorly, and out of any ellipsoid drawn from the metric. So a crowd of random
walkers explores the ridge itself, and the cells that they visit are the ones to split.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..space.binaries import component_masses
from ..space.coordinates import CHI_EFF, LOG_MASSES, coordinates_to_binaries, masses_at
from ..tree.bounds import shrink
from ..tree.growth import Buds, Tree
from ..tree.lookup import CellIndex
from ..waves.tangent import whiten
from ..waves.waveform import SignalModel

_WALKERS = 256
_STEPS = 100
_JITTER_DECADES = (-7, -0.5)  # from under a ridge's thickness at the lowest masses to over its length
_STRIDE_DECADES = (-1.3, 0.2)  # of a step, as a share of the distance between two other walkers


def cells_around(tree: Tree, index: CellIndex, point: Array, match: float) -> Array:
    """Return the rows of the cells that hold signals within `match` of a point, which must be in a cell."""
    rng = np.random.default_rng(0)
    mismatch = _mismatch_from(tree.model, point)
    walkers = np.tile(point, (_WALKERS, 1))
    visited = [index.find(point[None])]
    for _ in range(_STEPS):
        trials = _step(tree, walkers, rng)
        cells = index.find(trials)
        moved = np.flatnonzero(cells >= 0)
        moved = moved[mismatch(trials[moved]) <= 1 - match]
        walkers[moved] = trials[moved]
        visited.append(cells[moved])
    return np.unique(np.concatenate(visited))


def split_cells(tree: Tree, bounds: Array, metric: Array, splits: int) -> Array:
    """Halve each cell so many times, as the tree would by its metric, and drop the parts outside the region."""
    bounds, touching, spin_width = shrink(tree.region, bounds)
    count = len(bounds)
    buds = Buds(bounds, np.ones(count, np.int64), spin_width, np.ones(count), metric, np.ones(count, bool))
    always = replace(tree, templates_per_cell=-1.0, min_cell_volume=None)
    points, halves = always.grow(buds.select(touching), splits)
    return np.concatenate([points.bounds, halves.bounds])


def _mismatch_from(model: SignalModel, point: Array) -> Callable[[Array], Array]:
    """Return the mismatch to second order in the change of amplitude and phase, which follows the ridge's bends."""
    grid, binary = model.grid(), coordinates_to_binaries(point[None])
    wave = model.waves(binary, grid)
    weights = grid.positive_weights(model.start_frequency(binary))

    def mismatch(coordinates: Array) -> Array:
        waves = model.waves(coordinates_to_binaries(coordinates), grid)
        waves[:, 0] *= wave[0, 0, 0] / waves[:, 0, :1]
        return (whiten((waves - wave)[None], wave, weights, grid.frequency)[0] ** 2).sum(axis=1) / 2

    return mismatch


def _step(tree: Tree, walkers: Array, rng: np.random.Generator) -> Array:
    """Propose a move by differential evolution. One that leaves physical space comes back as NaN."""
    region = tree.region
    free = np.array([region.mass1[0] < region.mass1[1], region.mass2[0] < region.mass2[1], True])
    power = int(rng.integers(1, 3))
    places = _straighten(walkers, power) if free.all() else walkers
    first, second = places[rng.integers(len(places), size=(2, len(places)))]
    stride = 10 ** rng.uniform(*_STRIDE_DECADES, (len(places), 1))
    jitter = 10 ** rng.uniform(*_JITTER_DECADES, (len(places), 1))
    places = places + stride * (first - second) + jitter * rng.standard_normal(places.shape) * free
    with np.errstate(invalid="ignore"):
        trials = _unstraighten(places, power) if free.all() else places
    # A cell may reach past equal mass, where it holds no signal.
    trials[:, LOG_MASSES] = -np.sort(-trials[:, LOG_MASSES])
    least, most = region.chi_eff_limits(masses_at(trials))
    trials[:, CHI_EFF] = np.where(least == most, least, trials[:, CHI_EFF])
    return trials


def _straighten(coordinates: Array, power: int) -> Array:
    """Map to log chirp mass, a power of (mass1 - mass2) / total mass, and chi_eff.

    The ridge is nearly flat in the square, but the square crowds together the cells near equal mass.
    """
    masses = masses_at(coordinates)
    asymmetry = (masses.mass1 - masses.mass2) / masses.total_mass
    return np.column_stack([np.log10(masses.chirp_mass), asymmetry**power, coordinates[:, CHI_EFF]])


def _unstraighten(places: Array, power: int) -> Array:
    log_chirp, raised, chi = places.T
    asymmetry = raised ** (1 / power)
    masses = component_masses(10.0**log_chirp, (1 + asymmetry) / (1 - asymmetry))
    return np.column_stack([*np.log10(masses), chi])
