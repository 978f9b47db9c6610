"""The effective chirp mass, along which a bank is cut into tiles.

It is the chirp mass of the Newtonian inspiral whose phase follows a binary's best. Spin and mass ratio shift it by
several percent from the true one. Waveforms that match have nearly the same, whatever their masses and spins, so a
cut at one value crosses the bank by the shortest way. A cut at a true chirp mass is about four times as long.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..matching.polynomials import Patch, Polynomials, design_for, halves
from ..space.binaries import SOLAR_MASS_SECONDS
from ..space.chart import CUBE, PIECE, Chart
from ..space.cubes import CHIRP_AXIS, Piece
from ..waves.sensitivity import Grid
from ..waves.waveform import SignalModel

_INSPIRAL_ENDS = 1500.0  # Hz x chirp mass; about there, a binary with a mass ratio of 20 has merged
_LEAST_BAND = 3.0  # the ratio of its ends, for the heaviest binaries
_FEWEST_NODES = 4  # in a band; time and phase take up two
_PHASE_RATIO = (0.2, 5.0)  # to the Newtonian phase. A binary with next to no inspiral could have any.
_WIDEST_PATCH = np.log(3)  # in ln chirp mass; one polynomial follows so much
_STIFFNESS = 1e5  # of a joint between patches, against the fit itself; it leaves no step
_ROUGHER = 1.2  # than a fit of waves, in the cost of a degree, so that it takes fewer waveforms
_CHECKS, _FEWEST_CHECKS = 32, 8  # points at which a patch is checked
_LINES, _ALONG_A_LINE = 3, 7  # through its worst points, and the points on each, by which its roughest axis is found
_FADING_POWER = 4  # of frequency, by which the weight falls past the inspiral's end
_FEWEST_TO_HALVE = 1500  # templates in a patch; the heaviest binaries have few, and no fit would ever follow them


@dataclass(frozen=True)
class Needs:
    """Where a zone's templates are, and how well the fit must hold there."""

    points: Array  # (N, 1 + axes), of the zone's chart, in random order
    templates: float  # how many each stands for
    allowed: Array  # (N,): an error in ln effective chirp mass


def fit_effective_chirp(model: SignalModel, charts: Sequence[Chart], needs: Sequence[Needs | None]) -> Polynomials:
    """Fit ln effective chirp mass over the pieces of some charts, one after another; as zero where there is no need.

    Tiles are cut by this fit itself, so no error of it can leave a gap between them. But where it errs by much of a
    tile's thickness, tiles that do not touch hold signals that match, and each covers them anew.
    """
    model, boxes = model.dominant(), []
    for chart, need in zip(charts, needs, strict=True):
        for number, piece in enumerate(chart.pieces):
            if need is None:
                boxes.append([_zero(chart)])
                continue
            exact, own = partial(_log_effective_chirp, model, piece), np.flatnonzero(need.points[:, PIECE] == number)
            patches = _patches(exact, chart, piece)
            boxes.append([part for patch in patches for part in _refined(exact, patch, need, own)])
    return Polynomials.of(boxes)


def template_radius(model: SignalModel, chirp: Array, mismatch: float) -> Array:
    """Return the change of ln effective chirp mass that costs a mismatch, at some chirp masses."""
    root, newtonian = _newtonian(model, model.sparse_grid(model.f_low), chirp)
    return np.sqrt(2 * mismatch) / (5 / 3 * np.linalg.norm(newtonian, axis=1) / np.linalg.norm(root, axis=1))


def _patches(exact: Callable[[Array], Array], chart: Chart, piece: Piece) -> list[Patch]:
    free = piece.free & (np.arange(chart.axes) < chart.axes - len(chart.region.orientation))
    patches: list[Patch] = []
    design = design_for(tuple((_ROUGHER * chart.costs).tolist()), tuple(free.tolist()))
    for ends in piece.stretches(_WIDEST_PATCH):
        low, high = np.zeros(chart.axes), free.astype(float)
        low[CHIRP_AXIS], high[CHIRP_AXIS] = np.multiply(ends, free[CHIRP_AXIS])
        patch = Patch.through(exact, design, low, high)
        patches.append(_joined(patch, patches[-1]) if patches else patch)
    return patches


def _refined(exact: Callable[[Array], Array], patch: Patch, need: Needs, rows: Array) -> list[Patch]:
    """Halve a patch until it is good enough at those of some rows that it holds."""
    free = patch.high > patch.low
    cube = need.points[rows, CUBE] * free
    inside = ((patch.low <= cube) & (cube <= patch.high)).all(axis=1)
    rows, checked = rows[inside], cube[inside][:_CHECKS]
    if len(rows) < max(_FEWEST_TO_HALVE / need.templates, _FEWEST_CHECKS):
        return [patch]
    fit = Polynomials.of([[patch]])

    def error(points: Array) -> Array:
        return fit(np.insert(points, 0, 0, axis=1))[:, 0, 0] - exact(points)[:, 0]

    excess = np.abs(error(checked)) / need.allowed[rows[:_CHECKS]]
    if excess.mean() <= 1:
        return [patch]
    axes, steps = np.eye(len(free), dtype=bool)[free], np.linspace(patch.low, patch.high, _ALONG_A_LINE)
    lines = np.where(axes[:, None], steps, checked[np.argsort(excess)[-_LINES:], None, None])  # through the worst
    roughness = error(lines.reshape(-1, len(free))).reshape(lines.shape[:3]).std(axis=2).sum(axis=0)
    boxes = halves(patch.low, patch.high, np.flatnonzero(free)[roughness.argmax()])
    return [part for box in boxes for part in _refined(exact, Patch.through(exact, patch.design, *box), need, rows)]


def _joined(patch: Patch, lighter: Patch) -> Patch:
    """Bend a patch as little as it takes to meet the one before. A step would strew a tile with islands."""
    design = patch.design
    on_a_face = np.prod(np.delete(design.points[:, None] ** design.powers, CHIRP_AXIS, axis=2), axis=2)
    gap = (
        on_a_face @ lighter.coefficients
        - (own := on_a_face * (-1.0) ** design.powers[:, CHIRP_AXIS]) @ patch.coefficients
    )
    rows, wanted = np.vstack([_STIFFNESS * own, design.terms]), np.vstack([_STIFFNESS * gap, np.zeros_like(gap)])
    return replace(patch, coefficients=patch.coefficients + np.linalg.lstsq(rows, wanted)[0])


def _zero(chart: Chart) -> Patch:
    design = design_for(tuple(chart.costs.tolist()), (False,) * chart.axes)
    return Patch.through(lambda cube: np.zeros((len(cube), 1)), design, *np.zeros((2, chart.axes)))


def _log_effective_chirp(model: SignalModel, piece: Piece, cube: Array) -> Array:
    binaries, grid = piece.binaries(cube), model.sparse_grid(model.f_low)
    root, newtonian = _newtonian(model, grid, binaries.chirp_mass)
    ratio = np.vecdot(model.waves(binaries, grid)[:, 1] * root, newtonian) / np.vecdot(newtonian, newtonian)
    return np.log(binaries.chirp_mass * np.clip(ratio, *_PHASE_RATIO) ** (-3 / 5))[:, None]


def _newtonian(model: SignalModel, grid: Grid, chirp: Array) -> tuple[Array, Array]:
    """Return the roots of an inspiral's weights, and its whitened Newtonian phase, free of time and overall phase."""
    frequency, start = grid.frequency, np.minimum(model.rough_start(chirp), grid.frequency[-_FEWEST_NODES])
    end = np.maximum(_INSPIRAL_ENDS / chirp, _LEAST_BAND * start)
    root = np.sqrt(grid.positive_weights(start)) / (1 + (frequency / end[:, None]) ** _FADING_POWER)
    phase = root * 3 / 128 * (np.pi * SOLAR_MASS_SECONDS * np.outer(chirp, frequency)) ** (-5 / 3)
    line = np.linalg.qr(np.stack([root, root * frequency], axis=2))[0]
    return root, phase - (line @ (line.transpose(0, 2, 1) @ phase[:, :, None]))[:, :, 0]
