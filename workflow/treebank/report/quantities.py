"""The templates and the misses against each quantity that the mass plane hides."""

from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import PercentFormatter

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.space.parameters import BASIC, COA_PHASE, F_REF, IN_PLANE, LONG_ASC_NODES, PARAMETERS, POLARIZATION

from .drawing import BLUE, MOST_DOTS, RED, dot_area, label_logarithms, mark_misses, panel, picture
from .review import Review

_NOT_SHOWN = {*BASIC, *(each.name for each in (*IN_PLANE, COA_PHASE, LONG_ASC_NODES, POLARIZATION, F_REF))}
_DURATION = "duration (s)"
_USUAL = {*PARAMETERS, "chi_eff", "duration", "spin1_in_plane", "spin2_in_plane"}
_BINS = 12


def further(binaries: Binaries) -> dict[str, Array]:
    """Return the parameters past the masses and aligned spins, but for angles that are uniform in any population."""
    columns = {name: column for name, column in binaries.trimmed().columns.items() if name not in _NOT_SHOWN}
    tilts = {f"spin{n}_in_plane": np.hypot(binaries.column(f"spin{n}x"), binaries.column(f"spin{n}y")) for n in "12"}
    return {name: size for name, size in tilts.items() if size.any()} | columns


@dataclass(frozen=True)
class Quantity:
    """One quantity of the templates and of the signals."""

    name: str
    of_templates: Array
    of_signals: Array

    @property
    def key(self) -> str:
        """Its name in the page's ids."""
        word = self.name.split()[0]  # a model's own parameter may be called anything, even "noise"
        return word if word in _USUAL else f"parameter-{word}"


def quantities(review: Review) -> list[Quantity]:
    """Return those that vary."""
    ours, theirs = (
        {"chi_eff": each.chi_eff, "spin1z": each.spin1z, "spin2z": each.spin2z, _DURATION: seconds, **further(each)}
        for each, seconds in (
            (review.subject.templates.binaries, review.template_duration),
            (review.found.signals, review.signal_duration),
        )
    )
    none, neither = np.zeros(len(review.subject.templates)), np.zeros(len(review.found.signals))
    found = (Quantity(name, ours.get(name, none), theirs.get(name, neither)) for name in ours | theirs)
    return [each for each in found if np.ptp(np.append(each.of_templates, each.of_signals)) > 1e-9]


def against(review: Review, quantity: Quantity) -> str:
    """Draw templates and misses against a quantity and chirp mass, and under that the share of signals missed."""
    found, templates = review.found, review.subject.templates.binaries
    missed = found.missed
    scale = np.log10 if quantity.name == _DURATION else np.asarray
    rows = np.random.default_rng(0).permutation(len(templates))[:MOST_DOTS]
    along = scale(quantity.of_signals)
    with panel() as frame:
        figure = frame.figure
        frame.remove()
        axes, strip = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        x, y = scale(quantity.of_templates[rows]), np.log10(templates[rows].chirp_mass)
        axes.scatter(x, y, dot_area(2 * len(rows)), BLUE, linewidths=0, alpha=0.7)
        mark_misses(axes, along[missed], np.log10(found.signals.chirp_mass[missed]))
        axes.set(ylabel=r"chirp mass ($M_\odot$)")
        label_logarithms(axes.yaxis)

        ends = (along.min(), along.max()) if np.ptp(along) > 1e-9 else along[0] + np.ptp(x) * np.array([-0.01, 0.01])
        counts, edges = np.histogram(along, _BINS, tuple(ends))
        share = np.histogram(along[missed], edges)[0] / np.maximum(counts, 1)
        strip.stairs(share, edges, fill=True, color=RED)
        strip.set(xlabel=quantity.name, ylabel="missed", ylim=(0, max(1.15 * share.max(), 0.01)))
        strip.yaxis.set_major_formatter(PercentFormatter(1))
        strip.locator_params(nbins=5)
        strip.locator_params("y", nbins=2)
        strip.grid()
        if quantity.name == _DURATION:
            label_logarithms(strip.xaxis)
        return picture(axes)
