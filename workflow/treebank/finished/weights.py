"""The probability of each template under a population, from a user's choice to the mass-model file."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.space.parameters import PARAMETERS
from treebank_core.space.sources import Observed
from treebank_core.weights.cell_integrals import (
    SALPETER_SLOPE,
    MassDensity,
    SpinDensity,
    power_law_density,
    uniform_in_log_mass_density,
)
from treebank_core.weights.loudest import Chances, loudest_chances
from treebank_core.weights.observed import ObservedSpins
from treebank_core.weights.populations import Cells, Density, Factor, SourceList, Sources
from treebank_core.weights.selection import SeenVolume
from treebank_core.weights.snr_spline import SnrSpline

from ..config.bank_rows import read_bank, templates_of
from ..config.given import INJECTION_TABLES, MOST_SIGNALS
from ..config.problem import waveform_failures
from ..disk.toml_tables import show
from ..errors import InputError
from ..formats.binary_lists import read_binaries
from ..formats.hdf import read_columns
from ..formats.header import Ignored
from ..formats.mass_model import check_mass_model_path, write_mass_model
from ..formats.tables import file_and_table
from ..run.store import RunFolder
from ..system.progress import say, showing
from .arguments import check_number

_NAMES = {"powerlaw": "power-law", "salpeter": "power-law", "logmass": "log-mass", "observed": "observed"}
_STEEPEST = 20
_THINNING = 0.2  # of the sample, where each source costs a call of the model


@dataclass
class Population:
    """A checked choice of population."""

    masses: str | PathLike[str] | MassDensity  # a name, an injection list or a density
    slope: float | None = None
    chi_eff: SpinDensity | None = None
    selection: bool = False  # whether sources count as they are detected, and not by volume
    ignore_columns: tuple[str, ...] = ()  # of an injection list

    def __post_init__(self) -> None:
        if not callable(self.masses):
            name = _NAMES.get("".join(filter(str.isalnum, str(self.masses).lower())))
            if name and not isinstance(self.masses, PathLike):
                self.masses = name
            elif os.path.isfile(file_and_table(Path(str(self.masses)))[0]):
                self.masses = Path(self.masses)
            else:
                raise InputError(
                    f'population is {show(str(self.masses))}; give "power-law", "log-mass", "observed", '
                    "or the path of an injection list that exists"
                )
        if self.ignore_columns and not isinstance(self.masses, Path):
            raise InputError(
                f"there is no column {self.ignore_columns[0]} to ignore, as the population is no injection list; "
                "give one, or ignore nothing"
            )
        if self.slope is not None:
            check_number("slope", self.slope, -_STEEPEST, _STEEPEST)
            if self.masses != "power-law":
                raise InputError(f'slope is {self.slope:g}, which only the population "power-law" takes; remove it')
        elif self.masses == "power-law":
            self.slope = SALPETER_SLOPE
        if self.chi_eff is not None and not self.has_uniform_spins:
            raise InputError(f"the population is {self}, which has spins of its own; remove chi_eff_density")

    def __str__(self) -> str:
        if self.slope is not None:
            return f"power law, p(mass1) ~ mass1^{0 - self.slope:g}"
        if isinstance(self.masses, Path):
            return f"the injections of {self.masses.name}"
        return {"log-mass": "uniform in log mass", "observed": "observed"}.get(str(self.masses), "given in Python")

    @property
    def has_uniform_spins(self) -> bool:
        """Whether the choice of masses leaves the spins open."""
        return not (self.masses == "observed" or isinstance(self.masses, Path))

    @property
    def loudness_power(self) -> int:
        """The power of a source's loudness that weights it. The observed population is one of detections already."""
        return 3 * (bool(self.selection) - (self.masses == "observed"))


class Weighing:
    """A population in a finished bank."""

    def __init__(self, run: RunFolder, population: Population) -> None:
        self._models, self._region, self._population = run.problem.models, run.problem.region, population
        self._bank, self._problem = run.bank, run.problem
        self._own = run.problem.own
        columns = read_columns(run.bank, (*PARAMETERS, *self._own.ranged, "cell_path", "cell_min", "cell_max"))
        bounds = np.stack([columns["cell_min"], columns["cell_max"]], axis=1)
        templates = Binaries.among(columns, self._own.ranged).heavier_first()
        self._cells = Cells(self._region, bounds, columns["cell_path"], templates)

    def by_cell(self) -> Array:
        """Return each cell's share of the population that is inside the region."""
        shares = self._sources.by_cell()
        self._check_total(shares.sum())
        return shares / shares.sum()

    def by_match(self, *, quiet: bool) -> Chances:
        """Return the probability that each template is the loudest."""
        self._problem.require_models()
        templates, _ = templates_of(read_bank(self._bank, own=self._own), self._models)
        if isinstance(sources := self._sources, Density):
            sources = replace(sources, thinning=1.0 if templates.are_smooth(self._models.default) else _THINNING)
            self._check_total(sources.rough_shares.sum())
        with showing("weighing", 1, quiet=quiet) as progress, waveform_failures():
            return loudest_chances(self._models, templates, sources, advance=progress.advance)

    def _check_total(self, total: float) -> None:
        if not 0 < total < np.inf:
            raise InputError(
                f"the population ({self._population}) integrates to {total:g} over the region; "
                "give one with a density of ordinary size that is positive somewhere in it"
            )

    @cached_property
    def _sources(self) -> Sources:
        chosen, region = self._population, self._region
        factors: list[Factor] = []
        if chosen.loudness_power:
            with waveform_failures():
                factors.append(SeenVolume(self._models, region, chosen.loudness_power))
        if isinstance(chosen.masses, Path):
            binaries = self._injections(chosen.masses)
            return SourceList(self._cells, binaries, factors[0](binaries) if factors else np.ones(len(binaries)))
        factors += [region.keeps] if region.cuts else []
        if chosen.masses == "observed":
            spins = ObservedSpins(region)
            return Density(self._cells, Observed.mass_density, spins.chi_eff_density, factors, spins.settle)
        if callable(chosen.masses):
            masses = _checked(chosen.masses, "population", "mass1, mass2")
        else:
            masses = uniform_in_log_mass_density if chosen.slope is None else power_law_density(region, chosen.slope)
        chi_eff = chosen.chi_eff and _checked(chosen.chi_eff, "chi_eff_density", "mass1, mass2, chi_eff")
        return Density(self._cells, masses, chi_eff, factors)

    def _injections(self, path: Path) -> Binaries:
        """Return the rows of a list that are in the region, with only the parameters that the region has."""
        passed_over = Ignored(self._population.ignore_columns)
        listing = read_binaries(path, INJECTION_TABLES, MOST_SIGNALS, bank=False, ignored=passed_over, own=self._own)
        say(f"population: {listing.describe('sources')}")
        listing.warn_of_unused()
        passed_over.warn_of_absent()
        given = listing.signals(self._own).trimmed()
        binaries = self._region.projected(given)
        if ignored := [name for name in given.columns if name not in binaries.columns]:
            say(f"warning: the region has no {', '.join(ignored)}, so the weights take the injections without")
        inside = self._region.contains(binaries)
        if not inside.any():
            raise InputError(
                f"{path}: none of the {len(binaries):,} injections is in the bank's region; "
                "give a list for this region, with masses in the detector's frame"
            )
        if not inside.all():
            say(f"warning: {np.count_nonzero(~inside):,} of the injections are outside the region, and are left out")
        return binaries[inside]


def checked_snr(snr: ArrayLike) -> Array:
    """Return SNRs as an array of their own shape."""
    try:
        values = np.asarray(snr, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not _is_density(values).all():
        raise InputError(f"snr is {snr!r}; give finite numbers from 0 up")
    return values


def checked_spline(weights: ArrayLike, snr: ArrayLike | None, templates: int) -> SnrSpline:
    """Return the curves through a user's weights: one row of them, or a row for each SNR."""
    levels = np.array(0.0) if snr is None else checked_snr(snr)
    if levels.ndim > 1 or not levels.size or (np.diff(levels.ravel()) <= 0).any():
        raise InputError(f"snr is {snr!r}; give a list of rising numbers")
    weights = np.asarray(weights, float)
    if weights.shape != (*levels.shape, templates):
        rows = f", in a row for each of {levels.size} SNRs" if levels.ndim else ", or give snr for rows of them"
        raise InputError(f"weights have the shape {weights.shape}; give one for each of {templates} templates{rows}")
    if (wrong := np.flatnonzero(~_is_density(weights))).size:
        row, value = wrong[0] % templates, weights.flat[wrong[0]]
        raise InputError(f"the weight of row {row} is {value}; give finite numbers from 0 up")
    if not weights.any(axis=-1).all():
        raise InputError(f"every weight is 0{' at one SNR' * levels.ndim}; give at least one that is positive")
    return SnrSpline.through(levels.ravel(), weights.reshape(-1, templates))


def write_weights(
    path: Path, template_id: Array, spline: SnrSpline, summary: Mapping[str, Any], **attributes: str
) -> None:
    """Check a path, and write the mass model of the bank that `summary` describes."""
    check_mass_model_path(path)
    write_mass_model(path, template_id, spline, attributes | {"bank_checksum": summary["bank_checksum"]})


def _is_density(values: Array) -> Array:
    return np.isfinite(values) & (values >= 0)


def _checked(density: Callable[..., Array], name: str, arguments: str) -> Callable[..., Array]:
    """Wrap a user's function, so that it cannot change the nodes and a bad value is named with its place."""

    def checked(*nodes: Array) -> Array:
        values = np.asarray(density(*(column.copy() for column in nodes)), float)
        if values.shape not in ((), nodes[0].shape):
            raise InputError(f"{name}({arguments}) returned the shape {values.shape}; return one number a point")
        values = np.broadcast_to(values, nodes[0].shape)
        if (wrong := np.flatnonzero(~_is_density(values))).size:
            place = ", ".join(f"{column[wrong[0]]:.6g}" for column in nodes)
            raise InputError(
                f"{name} is {values[wrong[0]]:g} at ({arguments}) = ({place}); "
                "give a density that is finite and not negative all over the region"
            )
        return values

    return checked
