"""The figures in the mass plane. Where a mass is fixed, chi_eff takes its place."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from scipy.ndimage import gaussian_filter

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.space.coordinates import CHI_EFF, binaries_to_coordinates
from treebank_core.space.cubes import corner_binaries

from ..config.problem import Problem
from ..run.coverage import Validation
from .drawing import MOST_DOTS, color_bar, dot_area, label_logarithms, mark_misses, panel, picture
from .outline import add_legend, colors_of, zone_colors, zones_at

_NAMES = ("mass1", "mass2", "chi_eff")
_LABELS = (r"mass1 ($M_\odot$)", r"mass2 ($M_\odot$)", r"$\chi_\mathrm{eff}$")
_PIXELS = 240  # along each side, for the region's outline


class Plane:
    """A region and its bank, seen along two of their three coordinates."""

    def __init__(self, problem: Problem, templates: Binaries) -> None:
        self._problem, self._points = problem, binaries_to_coordinates(templates)
        extent = _extent(binaries_to_coordinates(corner_binaries(problem.ranges)))
        self._free, self._least = extent[1] - extent[0] > 1e-9, extent[0]
        *shown, self.depth = np.argsort(~self._free, kind="stable")
        self.shown = sorted(shown)
        self.axes_names = " and ".join(_NAMES[axis] for axis in self.shown)
        self.is_sliced = bool(self._free[self.depth])
        self.is_binned = len(templates) > MOST_DOTS

        self._window = self.padded(extent)
        pixels = self.pixels(self._window, _PIXELS, self._least)
        any_spin = bool(self.depth == CHI_EFF or not self._free[CHI_EFF])
        self._zones = zones_at(problem, pixels, any_spin=any_spin).reshape(-1, _PIXELS, _PIXELS)

    def region(self) -> str:
        """Draw the region. Where its cuts and zones depend on what the plane hides, their colors mix."""
        with panel() as axes:
            image = colors_of(self._problem, self._zones).mean(axis=0)
            axes.imshow(image, origin="lower", extent=tuple(self._window[:, self.shown].T.ravel()), aspect="auto")
            self.outline(axes)
            add_legend(axes, self._problem)
            return self.finish(axes, self._window)

    def templates(self) -> str:
        """Draw where the templates are."""
        (x, y), window = self._points[:, self.shown].T, self._holding(self._points)
        with panel() as axes:
            if self.is_binned:
                counts, *edges = np.histogram2d(x, y, 160, window[:, self.shown].T)
                image = axes.pcolormesh(*edges, counts.T, norm=LogNorm(1))
                color_bar(axes, image, "templates in a bin")
            else:
                order = np.random.default_rng(0).permutation(len(x))  # or the highest spin would hide the rest
                color = self._points[order, CHI_EFF] if self.is_sliced else None
                dots = axes.scatter(x[order], y[order], dot_area(len(x)), color, linewidths=0)
                if self.is_sliced:
                    color_bar(axes, dots, _LABELS[CHI_EFF])
            self.outline(axes)
            return self.finish(axes, window)

    def mismatch(self, found: Validation) -> str:
        """Draw the signals in the color of their mismatch, with the worst on top."""
        mismatch, allowed = 1 - found.reached, 1 - found.required.min()
        missed = found.missed
        points = binaries_to_coordinates(found.signals)
        (x, y), order = points[:, self.shown].T, np.argsort(mismatch[:MOST_DOTS])
        with panel() as axes:
            area = dot_area(len(order))
            dots = axes.scatter(x[order], y[order], area, mismatch[order], vmin=0, vmax=allowed, linewidths=0)
            color_bar(axes, dots, "SNR lost" if found.promises_snr else "mismatch")
            self.outline(axes)
            mark_misses(axes, x[missed], y[missed])
            if missed.any():
                axes.legend(loc="upper left", handletextpad=0.1)
            return self.finish(axes, self._holding(points))

    def outline(self, axes: Axes) -> None:
        """Draw a line around all of the plane that the region reaches, and a dashed one around each zone."""
        steps = (np.arange(_PIXELS) + 0.5) / _PIXELS
        x, y = (low + steps * (high - low) for low, high in self._window[:, self.shown].T)
        zones = zip(self._problem.zones, zone_colors(self._problem), strict=True)
        parts = [(self._zones == at, color, "--", 1.3) for at, (zone, color) in enumerate(zones) if zone.where]
        for within, color, style, width in [*parts, (self._zones >= 0, "black", "-", 0.6)]:
            if np.ptp(reached := within.any(axis=0).astype(float)):
                smoothed = gaussian_filter(reached, 0.8)  # or a slanting edge would be a staircase
                level = min(0.5, smoothed.max() / 2)
                axes.contour(x, y, smoothed, [level], colors=color, linestyles=style, linewidths=width)

    def pixels(self, window: Array, count: int, through: Array) -> Array:
        """Return the coordinates of a square image's pixels, in the plane through a point."""
        points, steps = np.tile(through, (count, count, 1)), (np.arange(count) + 0.5) / count
        for axis, along in zip(self.shown, np.meshgrid(steps, steps), strict=True):
            if self._free[axis]:
                points[:, :, axis] = window[0, axis] + along * (window[1, axis] - window[0, axis])
        return points.reshape(-1, 3)

    def padded(self, window: Array) -> Array:
        """Give a window a margin."""
        return window + np.outer([-1, 1], np.where(self._free, 0.03 * (window[1] - window[0]), 0.02))

    def _holding(self, points: Array) -> Array:
        return _extent(np.vstack([self._window, self.padded(_extent(points))]))

    def finish(self, axes: Axes, window: Array) -> str:
        """Label the axes, and return the picture of a window."""
        x, y = self.shown
        axes.set(xlim=window[:, x], ylim=window[:, y], xlabel=_LABELS[x], ylabel=_LABELS[y])
        for axis, ruler in ((x, axes.xaxis), (y, axes.yaxis)):
            if not self._free[axis] and np.ptp(window[:, axis]) < 0.05:
                value = self._least[axis]
                ruler.set_ticks([value], [f"{value if axis == CHI_EFF else 10**value:.6g}"])
            elif axis != CHI_EFF:
                label_logarithms(ruler)
        return picture(axes)


def _extent(points: Array) -> Array:
    return np.array([points.min(axis=0), points.max(axis=0)])
