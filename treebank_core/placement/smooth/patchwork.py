"""Fast waves for a whole region: its pieces, each tiled with polynomial patches."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays import Array
from ...matching.polynomials import Patch, Polynomials, halves
from ...matching.surrogate import Fitter, WavePatch
from ...space.chart import CUBE, PIECE, Chart
from ...space.cubes import CHIRP_AXIS, corner_binaries
from ...waves.waveform import SignalModel

# A patch's mean mismatch with LALSimulation, as a share of the bank's. The usual errors can cost a percent or two in
# templates, so a large tile refines further. A small one that needs many patches, as very heavy systems do, settles
# for more, and `cover` makes up for it with a margin that it measures.
_FINE_TOLERANCE, _USUAL_TOLERANCE = 3e-4, 3e-3
_TEMPLATES_PER_FINE_PATCH, _TEMPLATES_PER_USUAL_PATCH = 1000, 300
_FIRST_PATCHES = 4  # a patch's components are cut to the tolerance that so many would have
_USUAL_PATCHES = 90  # in even the smallest bank...
_USUAL_PATCHES_OF_A_PART = 16  # ...and in a tile that is one of several
_MOST_PATCHES = 1.5  # times the usual number; no number of them would follow a waveform that ends in a step
_NARROW, _NARROW_COST = 0.4, 1.5  # over so little of ln chirp mass, a power of it is this much less use
_STARTS = 4096  # frequencies across the grid, to which a template's start is rounded
_IDLE_RULE = 0.9  # of f_low; a rule for the start that stays under this at the corners is never felt
_FAR_OFF = 15  # times the tolerance; among many patches, such a one is halved twice before any new fit
_SMOOTHER_BY_HALF = 16
_WIDEST = 0.5  # of a first patch, in ln chirp mass
_VARIED_STARTS, _FADED = 0.25, 0.9  # a range of ln frequency, and a share of a signal's own start
_NEIGHBORS = 0.95  # the grid reaches down to this share of the corners' lowest start, for the templates next door


class Patchwork:
    """A stand-in for LALSimulation over a region, checked patch by patch."""

    def __init__(
        self, chart: Chart, model: SignalModel, mismatch: float, templates: float, used: Array | None = None
    ) -> None:
        """If the points that will be `used` are given, a patch that holds none is left as rough as it is."""
        corners = corner_binaries(chart.region)
        model = model.up_to_the_end_of(corners)
        self.model, self._chart, self._used = model, chart, used
        usual = _USUAL_PATCHES if used is None else _USUAL_PATCHES_OF_A_PART
        tolerance = partial(_tolerance, usual=usual, templates=templates)
        lowest = _NEIGHBORS * model.start_frequency(corners).min()
        self.grid = model.sparse_grid(max(float(lowest), model.f_low))
        # Face on, higher modes hardly move a template, but they beat in the ringdown, which no fit can follow.
        dominant = model.dominant()
        middle = dominant.waves(chart.pieces[0].binaries(np.full((1, chart.axes), 0.5)), self.grid)
        self.fitter = Fitter(dominant, self.grid, middle[0, 1], tolerance(_FIRST_PATCHES) * mismatch)
        self._pieces: dict[WavePatch, int] = {}  # of each patch
        self._errors: dict[WavePatch, float] = {}  # as far as they matter
        for number, piece in enumerate(chart.pieces):
            for ends in piece.stretches(_WIDEST):
                low, high = np.zeros(chart.axes), piece.free.astype(float)
                low[CHIRP_AXIS], high[CHIRP_AXIS] = np.multiply(ends, piece.free[CHIRP_AXIS])
                self._add(number, low, high)
        while len(self._pieces) < _MOST_PATCHES * (usual + templates / _TEMPLATES_PER_USUAL_PATCH):
            worst = max(self._errors, key=self._errors.__getitem__)
            excess = self._errors[worst] / (tolerance(len(self._pieces)) * mismatch)
            if excess <= 1:
                break
            self._halve(worst, 2 if excess > _FAR_OFF and len(self._pieces) >= _FIRST_PATCHES else 1)
        patches = self._by_piece(lambda patch: patch)
        self._waves, self._derivatives = Polynomials.of(patches), Polynomials.of(patches, derivatives=True)
        has_rules = (model.start_rules(corners) > _IDLE_RULE * model.f_low).any()
        self._start_rules = Polynomials.of(self._by_piece(self._start_patch)) if has_rules else None
        starts = np.geomspace(self.grid.frequency[0], model.f_high, _STARTS + 1)[: _STARTS if has_rules else 1]
        self._weights = self.grid.weights(starts), self.grid.positive_weights(starts).astype(np.float32)
        # The search tells by a signal's amplitude which frequencies count, so that fades below its own start.
        self._fading = None
        if np.ptp(np.log(model.start_frequency(corners))) > _VARIED_STARTS:
            self._fading = np.clip(self.grid.frequency / (_FADED * starts[:, None]), 0.7, 1).astype(np.float32) ** 10

    def _add(self, piece: int, low: Array, high: Array, parent: WavePatch | None = None) -> None:
        own, costs = self._chart.pieces[piece], self._chart.costs.copy()
        if np.ptp(np.log(own.region.chirp_mass)) < _NARROW:
            costs[CHIRP_AXIS] *= _NARROW_COST
        patch, is_used = self.fitter.fit(own.binaries, costs, low, high, parent), True
        if self._used is not None:
            cube = self._used[self._used[:, PIECE] == piece, CUBE]
            is_used = bool((((low <= cube) & (cube <= high)) | (low == high)).all(axis=1).any())
        self._pieces[patch], self._errors[patch] = piece, patch.error * is_used

    def _halve(self, patch: WavePatch, times: int) -> None:
        piece, boxes = self._pieces.pop(patch), [(patch.low, patch.high)]
        del self._errors[patch]
        roughness = self.fitter.roughness(self._chart.pieces[piece].binaries, patch)
        for _ in range(times):
            axis = int(roughness.argmax())
            roughness[axis] /= _SMOOTHER_BY_HALF
            boxes = [half for box in boxes for half in halves(*box, axis)]
        for low, high in boxes:
            self._add(piece, low, high, patch)

    def _by_piece(self, made: Callable[[WavePatch], Patch]) -> list[list[Patch]]:
        numbers = range(len(self._chart.pieces))
        return [[made(patch) for patch, own in self._pieces.items() if own == number] for number in numbers]

    def _start_patch(self, patch: WavePatch) -> Patch:
        binaries = self._chart.pieces[self._pieces[patch]].binaries
        return Patch.through(
            lambda cube: np.log(self.model.start_rules(binaries(cube))), patch.design, patch.low, patch.high
        )

    def waves(self, points: Array) -> Array:
        """Return (N, 2, nodes) compact waves."""
        waves = self._waves(points).reshape(len(points), 2, len(self.grid.frequency))
        if self._fading is not None:
            waves[:, 0] *= self._fading.take(self._starts(points), axis=0)
        return waves

    def derivatives(self, points: Array) -> Array:
        """Return (N, axes, 2, nodes) derivatives of the waves along the cube's axes."""
        return self._derivatives(points).reshape(len(points), self._chart.axes, 2, len(self.grid.frequency))

    def weights(self, points: Array, *, positive: bool = False) -> Array:
        """Return the weights of the bands of templates at some points, as `Grid` does."""
        return self._weights[positive].take(self._starts(points), axis=0)

    def _starts(self, points: Array) -> Array:
        """Return where templates at some points begin, as rows of the tables."""
        if not self._start_rules:
            return np.zeros(len(points), int)
        low, high = np.log(self.grid.frequency[[0, -1]])
        start = np.log(self.model.start_by(np.exp(self._start_rules(points)[:, 0])))
        return np.rint((start - low) / (high - low) * _STARTS).astype(int).clip(0)


def _tolerance(patches: int, usual: float, templates: float) -> float:
    if patches < templates / _TEMPLATES_PER_FINE_PATCH:
        return _FINE_TOLERANCE
    return _USUAL_TOLERANCE * max(1, patches / (usual + templates / _TEMPLATES_PER_USUAL_PATCH)) ** 1.5
