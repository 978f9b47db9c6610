"""The figures of coverage and of the noise."""

import numpy as np
from matplotlib.ticker import PercentFormatter

from treebank_core.space.binaries import Binaries
from treebank_core.waves.waveform import SignalModel

from ..config.problem import Problem
from ..run.coverage import Validation
from .drawing import BLUE, GRAY, RED, dot_area, label_logarithms, panel, picture
from .findings import Bin, in_zone
from .outline import zone_colors, zone_labels


def fitting_factors(found: Validation, problem: Problem, *, promised: bool) -> str:
    """Draw the cumulative distribution of fitting factors in each zone, with its tail spread out."""
    allowed, least = 1 - problem.config.bank.coverage, 1.0
    colors = zone_colors(problem) if problem.config.zone else [BLUE]
    with panel() as axes:
        for at, (zone, color, label) in enumerate(zip(problem.zones, colors, zone_labels(problem), strict=True)):
            values = np.sort(found.reached[in_zone(found, at)])
            if len(values):
                share, color = np.arange(len(values) + 1) / len(values), color if zone.where else BLUE
                named, least = label if problem.config.zone else None, min(least, share[1])
                axes.step(np.append(values[0], values), share, where="post", color=color, label=named)
                axes.axvline(zone.minimal_match, color=color, linestyle="--", linewidth=1)
        if promised:
            matches = [zone.minimal_match for zone in problem.zones]
            axes.plot(matches, [allowed] * len(matches), "D", color=RED, label=f"{100 * allowed:.3g}% missed")
        score = "recovered SNR" if found.promises_snr else "fitting factor"
        axes.set(xlabel=score, ylabel="fraction of signals at or below", yscale="log")
        axes.set(xlim=(None, 1), ylim=(0.6 * min(least, allowed), 1.3))
        axes.locator_params("x", nbins=6)
        axes.grid()
        if promised or problem.config.zone:
            axes.legend(loc="best")
        return picture(axes)


def mass_ratios(likely: Validation, templates: Binaries) -> str:
    """Draw the mass ratio of each likely source's best template against its own."""
    x, y = np.log10(likely.signals.mass_ratio), np.log10(templates[likely.recovery.template].mass_ratio)
    with panel() as axes:
        axes.scatter(x, y, dot_area(len(x)), BLUE, linewidths=0, alpha=0.7)
        axes.axline((x.min(), x.min()), slope=1, color=GRAY, linestyle="--", linewidth=1)
        axes.set(xlabel="mass1 / mass2 of the source", ylabel="mass1 / mass2 of its best template")
        label_logarithms(axes.xaxis)
        label_logarithms(axes.yaxis)
        axes.grid()
        return picture(axes)


def coverage(bins: list[Bin], promise: float | None) -> str:
    """Draw the fraction covered in each bin of chirp mass, with its bounds."""
    low, high = np.log10([(part.low, part.high) for part in bins]).T
    covered = np.array([part.covered for part in bins])
    errors = np.abs(np.array([part.bounds for part in bins]).T - covered)
    with panel() as axes:
        axes.errorbar((low + high) / 2, covered, errors, (high - low) / 2, "o", color=BLUE, markersize=4, linewidth=1)
        if promise:
            label = f"{100 * promise:g}%, asked over all signals"
            axes.axhline(promise, color=RED, linestyle="--", linewidth=1, label=label)
            axes.legend(loc="best")
        axes.set(xlabel=r"chirp mass ($M_\odot$)", ylabel="signals covered")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        label_logarithms(axes.xaxis)
        axes.grid()
        return picture(axes)


def noise(model: SignalModel) -> str:
    """Draw the amplitude spectral density over the band, and shade where it is deaf."""
    own = model.noise.frequency
    frequency = np.union1d([model.f_low, model.f_high], own[(own > model.f_low) & (own < model.f_high)])
    with panel() as axes:
        axes.semilogy(np.log10(frequency), np.sqrt(model.noise.at(frequency)), color=BLUE, linewidth=1)
        if len(deaf := np.log10(model.noise.deaf_bands(model.f_low, model.f_high))):
            spans = np.column_stack([deaf[:, 0], deaf[:, 1] - deaf[:, 0]]).tolist()
            axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color=GRAY, alpha=0.3, label="deaf")
            axes.set_xlim(np.log10(model.f_low) - 0.05, np.log10(model.f_high) + 0.05)
            axes.legend(loc="best")
        axes.set(xlabel="frequency (Hz)", ylabel=r"ASD (strain / $\sqrt{\mathrm{Hz}}$)")
        label_logarithms(axes.xaxis)
        axes.grid()
        return picture(axes)
