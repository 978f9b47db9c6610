"""Fast waves for a whole tile: its pieces, each divided into patches with a polynomial in each."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...matching.polynomials import Patch, Polynomials, halves
from ...matching.surrogate import Fitter, WavePatch
from ...space.chart import CUBE, PIECE, Chart
from ...space.cubes import CHIRP_AXIS, corner_binaries
from ...waves.waveform import SignalModel

# A patch's mean mismatch with LALSimulation, as a share of the bank's. A tenth of it would save under 1% of templates.
_TOLERANCE = 3e-3
# Very heavy binaries need many patches for few templates. So past a budget the tolerance grows, as a power of their
# number, and at last halving stops. `cover` makes up for the errors with a margin that it measures.
_PATCHES_OF_A_ZONE, _PATCHES_OF_A_TILE, _TEMPLATES_PER_PATCH = 90, 16, 300
_TOLERANCE_POWER, _MOST_OVER_BUDGET = 1.5, 1.5
_WIDEST = 0.5  # of a first patch, in ln chirp mass; a wider one would only be halved at once
_STARTS = 4096  # frequencies across the grid, to which a template's start is rounded
_IDLE_RULE = 0.9  # of f_low; a rule for the start that stays under this at the corners is never felt
_NEIGHBORS = 0.95  # the grid reaches down to this share of the corners' lowest start, for the templates next door
# The search tells by a signal's amplitude which frequencies count. So where starts differ by more than this in ln f, an
# amplitude fades under a share of its own start, as a power of frequency, down to its value at a second share.
_VARIED_STARTS, _FADES_UNDER, _FADED_AT, _FADING_POWER = 0.25, 0.9, 0.7, 10


class PolynomialWaves:
    """A stand-in for LALSimulation over a chart, checked against it patch by patch.

    Parameters
    ----------
    mismatch, templates
        The bank's mismatch and the tile's expected size, which set the tolerance and the budget of patches.
    used
        For a tile that is one of several, points in it. A patch that holds none is left as rough as it is.
    """

    def __init__(
        self, chart: Chart, model: SignalModel, mismatch: float, templates: float, used: Array | None = None
    ) -> None:
        corners = corner_binaries(chart.region)
        model = model.up_to_the_end_of(corners)
        self.model, self._chart, self._used = model, chart, used
        corner_starts = model.start_frequency(corners)
        self.grid = model.sparse_grid(max(float(_NEIGHBORS * corner_starts.min()), model.f_low))
        # Face on, higher modes hardly move a template, but they beat in the ringdown, which no fit can follow.
        dominant = model.dominant()
        middle = dominant.waves(chart.pieces[0].binaries(np.full((1, chart.axes), 0.5)), self.grid)
        self.fitter = Fitter(dominant, self.grid, middle[0, 1], _TOLERANCE * mismatch)
        budget = (_PATCHES_OF_A_ZONE if used is None else _PATCHES_OF_A_TILE) + templates / _TEMPLATES_PER_PATCH
        self._pieces = self._patches(budget)
        patches = self._by_piece(lambda patch: patch)
        self._waves, self._derivatives = Polynomials.of(patches), Polynomials.of(patches, derivatives=True)

        has_rules = (model.start_rules(corners) > _IDLE_RULE * model.f_low).any()
        self._start_rules = Polynomials.of(self._by_piece(self._start_patch)) if has_rules else None
        starts = np.geomspace(self.grid.frequency[0], model.f_high, _STARTS + 1)[: _STARTS if has_rules else 1]
        self._weights = self.grid.weights(starts), self.grid.positive_weights(starts).astype(np.float32)
        self._fading = None
        if np.ptp(np.log(corner_starts)) > _VARIED_STARTS:
            shares = np.clip(self.grid.frequency / (_FADES_UNDER * starts[:, None]), _FADED_AT, 1)
            self._fading = shares.astype(np.float32) ** _FADING_POWER

    def _patches(self, budget: float) -> dict[WavePatch, int]:
        """Halve the worst patch, along its roughest axis, until all are good enough. Returns the piece of each."""
        chart, pieces, errors = self._chart, {}, {}

        def add(number: int, low: Array, high: Array) -> None:
            patch = self.fitter.fit(chart.pieces[number].binaries, chart.costs, low, high)
            pieces[patch], errors[patch] = number, patch.error * self._is_used(number, low, high)

        for number, piece in enumerate(chart.pieces):
            for ends in piece.stretches(_WIDEST):
                low, high = np.zeros(chart.axes), piece.free.astype(float)
                low[CHIRP_AXIS], high[CHIRP_AXIS] = np.multiply(ends, piece.free[CHIRP_AXIS])
                add(number, low, high)
        while len(pieces) < _MOST_OVER_BUDGET * budget:
            worst = max(errors, key=errors.__getitem__)
            if errors.pop(worst) <= self.fitter.tolerance * max(1, len(pieces) / budget) ** _TOLERANCE_POWER:
                break
            number = pieces.pop(worst)
            axis = int(self.fitter.roughness(chart.pieces[number].binaries, worst).argmax())
            for low, high in halves(worst.low, worst.high, axis):
                add(number, low, high)
        return pieces

    def _is_used(self, piece: int, low: Array, high: Array) -> bool:
        if self._used is None:
            return True
        cube = self._used[self._used[:, PIECE] == piece, CUBE]
        return bool((((low <= cube) & (cube <= high)) | (low == high)).all(axis=1).any())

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
