"""A finished bank in Python: its columns, and what its cells are good for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from treebank_core.space.binaries import Binaries
from treebank_core.space.coordinates import binaries_to_coordinates
from treebank_core.space.parameters import PARAMETERS
from treebank_core.tree.growth import NO_CELL
from treebank_core.tree.lookup import CellIndex
from treebank_core.tree.metric import metrics
from treebank_core.uses.cell_integrals import MassDensity, SpinDensity
from treebank_core.uses.refine import cells_around, split_cells
from treebank_core.uses.snr_spline import SnrSpline
from treebank_core.waves.templates import Templates

from ..config.approximants import approximant_name
from ..config.bank_rows import read_bank, templates_of
from ..config.problem import waveform_failures
from ..errors import InputError
from ..formats.binary_lists import signals_from
from ..formats.hdf import read_columns
from ..formats.header import Ignored
from ..run.store import RunFolder
from .arguments import as_columns, as_coordinates, as_names, as_rows, check_number, check_whole
from .scoring import Subject
from .weights import Population, Weighing, checked_snr, checked_spline, write_weights

Floats = NDArray[np.float64]
Rows = NDArray[np.int64]

_MOST_GRID_POINTS = 2**23  # about 3 GB while they are made


@dataclass(frozen=True, eq=False)
class RefinedGrid:
    """Points at the centers of small cells that tile some of a bank's cells. Every array has a row for each."""

    mass1: Floats
    mass2: Floats
    chi_eff: Floats
    cell_min: Floats  # (N, 3): log10 mass1, log10 mass2, chi_eff
    cell_max: Floats
    volume: Floats  # as `Bank.cell_volume` defines it
    parent: Rows  # the row of the bank's cell that the point is in

    def __len__(self) -> int:
        return len(self.parent)


@dataclass(frozen=True, eq=False)
class Scores:
    """How a bank recovers some signals. Every array has the shape that their parameters broadcast to."""

    fitting_factor: Floats
    row: Rows  # of the best template
    template_id: Rows
    snr_in_band: Floats  # the share of the signal's SNR from waveform.f_low that lies above that template's start
    snr_at_1_gpc: Floats  # the signal's own, for a detector under the source
    volume_recovered: float  # the mean of the fitting factors cubed, each weighted by its signal's SNR cubed


class Bank:
    """A finished bank, from `build` or `open_bank`.

    Its arrays are read-only, have a row for each template, and are in order of chirp mass. Masses are in solar
    masses, in the detector's frame.
    """

    def __init__(self, run: RunFolder) -> None:
        self._run, self._problem, self._summary = run, run.problem, run.read_summary()
        names = (*PARAMETERS, "f_lower", "template_duration", "f_final", "template_id", "cell_path")
        columns = read_columns(run.bank, names)
        columns.setdefault("f_final", np.full(len(columns["f_lower"]), run.config.waveform.f_high))  # format 1 has none
        bounds = np.stack(list(read_columns(run.bank, ("cell_min", "cell_max")).values()), axis=1)
        for array in (bounds, *columns.values()):
            array.flags.writeable = False
        self._bounds, self._path = bounds, columns["cell_path"]
        self._binaries = Binaries.among(columns)
        self.mass1: Floats = columns["mass1"]
        self.mass2: Floats = columns["mass2"]
        self.spin1z: Floats = columns["spin1z"]
        self.spin2z: Floats = columns["spin2z"]
        self.f_lower: Floats = columns["f_lower"]
        self.f_final: Floats = columns["f_final"]
        self.template_duration: Floats = columns["template_duration"]
        self.template_id: Rows = columns["template_id"]
        self.cell_min: Floats = bounds[:, 0]
        self.cell_max: Floats = bounds[:, 1]

    def __len__(self) -> int:
        return len(self.mass1)

    def __repr__(self) -> str:
        return f"<Bank of {len(self):,} templates in {self._run.path}>"

    def __getattr__(self, name: str) -> Floats:
        """Return any further parameter, such as `lambda1`. It is zero if the bank has no column for it."""
        if name not in PARAMETERS:
            raise AttributeError(f"a Bank has no attribute {name!r}")
        return _read_only(self._binaries.column(name))

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *PARAMETERS})

    @cached_property
    def chirp_mass(self) -> Floats:
        """Each template's chirp mass."""
        return _read_only(self._binaries.chirp_mass)

    @cached_property
    def chi_eff(self) -> Floats:
        """Each template's mass-weighted mean spin."""
        return _read_only(self._binaries.chi_eff)

    @property
    def summary(self) -> dict[str, Any]:
        """The run's `summary.json`, with its config, coverage and versions."""
        return self._summary

    def find_cells(self, mass1: ArrayLike, mass2: ArrayLike, chi_eff: ArrayLike = 0.0) -> Rows:
        """Return the row of the cell that holds each point, or -1 where none does.

        The arguments broadcast, and either mass may be the heavier. Every point of the region is in a cell.
        """
        points = as_coordinates(mass1, mass2, chi_eff)
        return self._index.find(points.reshape(-1, 3)).reshape(points.shape[:-1])

    def fitting_factors(
        self,
        mass1: ArrayLike,
        mass2: ArrayLike,
        spin1z: ArrayLike | None = None,
        spin2z: ArrayLike | None = None,
        *,
        signal_model: str | None = None,
        workers: int = 1,
        ignore_columns: str | Sequence[str] = (),
        **others: ArrayLike,
    ) -> Scores:
        """Return each signal's best match over the bank, as `treebank validate --injections` would.

        Parameters
        ----------
        signal_model
            The approximant that makes the signals, if not the bank's own.
        ignore_columns
            Those of `others` to pass over. Any other that is not read is an error.
        others
            Any further columns of an injection list, such as `spin1x`, `inclination` or Bilby's `tilt_1`. All the
            parameters broadcast.
        """
        check_whole("workers", workers, 1, 1024)
        name = None if signal_model is None else approximant_name(str(signal_model), "signal_model")
        subject = Subject(self._problem, self._templates, self.template_id, True, name, workers)
        ignored = Ignored(as_names(ignore_columns))
        further = {"spin1z": spin1z, "spin2z": spin2z} | others
        given = {"mass1": mass1, "mass2": mass2} | {
            key: value for key, value in further.items() if not ignored.has(key)
        }
        ignored.warn_of_absent()
        shape, columns = as_columns({key: value for key, value in given.items() if value is not None})
        listing = signals_from("fitting_factors", columns, subject.f_ref)
        if listing.unused:
            raise InputError(
                f"fitting_factors has no use for {' or '.join(listing.unused)}; mend that, or name it in ignore_columns"
            )
        found = subject.score(subject.signals_of(listing, "signal_model"), users_rows=True, quiet=True).recovery
        row = found.template.reshape(shape)
        return Scores(
            found.fitting_factor.reshape(shape),
            row,
            self.template_id[row],
            found.snr_in_band.reshape(shape),
            found.loudness.reshape(shape),
            found.volume_recovered(),
        )

    def cell_volume(self, rows: ArrayLike | None = None) -> Floats:
        """Return the volumes of some cells, or of all, in (log10 mass1, log10 mass2, chi_eff).

        It is the whole box's, also where that overhangs the region. A side of zero width is left out, but an
        empty cell has no volume.
        """
        chosen = slice(None) if rows is None else as_rows(rows, len(self))
        return _volume(self._bounds[chosen]) * (self._path[chosen] != NO_CELL)

    def metric(self, rows: ArrayLike) -> Floats:
        """Return the (..., 3, 3) metric g at some cells' templates, with both spins set to chi_eff.

        A small step dx in (log10 mass1, log10 mass2, chi_eff) costs a mismatch of dx^T g dx.
        """
        rows = as_rows(rows, len(self))
        points = binaries_to_coordinates(self._binaries[rows.ravel()])
        with waveform_failures():
            return metrics(self._problem.model, points, self._problem.tree.metric).reshape(*rows.shape, 3, 3)

    def refine(
        self, mass1: float, mass2: float, chi_eff: float = 0.0, *, match: float = 0.9, splits: int = 6
    ) -> RefinedGrid:
        """Split the cells around a point into a denser grid.

        Parameters
        ----------
        match
            Cells are taken if a seeded random walk finds in them a signal that matches the point this well,
            to second order in the difference of the two waveforms.
        splits
            Each cell is halved this many times, along its longest side by the metric, into up to 2^splits points.
        """
        check_number("match", match, 0.5, 1)
        check_whole("splits", splits, 0, 23)
        point, tree = as_coordinates(mass1, mass2, chi_eff), self._problem.tree
        if point.shape != (3,):
            raise InputError("refine takes one point; give mass1, mass2 and chi_eff as single numbers")
        if self._index.find(point[None])[0] < 0:
            raise InputError(
                f"no cell holds mass1 = {mass1}, mass2 = {mass2}, chi_eff = {chi_eff}; give a point in the region"
            )
        with waveform_failures():
            rows = cells_around(tree, self._index, point, match)
        if len(rows) << splits > _MOST_GRID_POINTS:
            raise InputError(
                f"splits is {splits}, which makes up to {len(rows) << splits:,} points of {len(rows):,} cells, and "
                f"the limit is {_MOST_GRID_POINTS:,}; lower splits, or raise match"
            )
        bounds = split_cells(tree, self._bounds[rows], self.metric(rows), splits)
        centers, parent = tree.centers(bounds), self._index.find(bounds.mean(axis=1))
        return RefinedGrid(
            centers.mass1, centers.mass2, centers.spin1z, bounds[:, 0], bounds[:, 1], _volume(bounds), parent
        )

    def weights(
        self,
        population: str | PathLike[str] | MassDensity = "power-law",
        *,
        slope: float | None = None,
        chi_eff_density: SpinDensity | None = None,
        selection: bool = False,
        snr: ArrayLike | None = None,
        ignore_columns: str | Sequence[str] = (),
    ) -> Floats:
        """Return the probability that a signal from a population, kept to the region, falls in each cell.

        Parameters
        ----------
        population
            ``"power-law"``, ``"log-mass"``, ``"observed"``, the path of an injection list, or a function of arrays
            ``(mass1, mass2)`` that returns a density per unit mass1 and mass2. It need not be normalized.
        slope
            The power law's: p(mass1) goes as mass1^-slope. The default is Salpeter's 2.35.
        chi_eff_density
            A function of arrays ``(mass1, mass2, chi_eff)`` that multiplies the density of masses, per unit
            chi_eff. Without it, each body's spin is uniform within its own limits.
        selection
            Count sources as they are detected, and not by volume. GstLAL and SGNL do that themselves.
        snr
            Return instead the probability that each template is the loudest, for signals of this SNR in Gaussian
            noise. An array of SNRs gives a row for each, and takes no longer.
        ignore_columns
            The columns of an injection list to pass over.
        """
        levels = None if snr is None else checked_snr(snr)
        weighing = Weighing(
            self._run, Population(population, slope, chi_eff_density, selection, as_names(ignore_columns))
        )
        if levels is None:
            return weighing.by_cell()
        chances = weighing.by_match(quiet=True)
        return SnrSpline.through(chances.snr, chances.probability).at(levels)

    def write_weights(self, path: str | PathLike[str], weights: ArrayLike, *, snr: ArrayLike | None = None) -> None:
        """Write a weight for each template, scaled to a sum of one, as the mass model of GstLAL and SGNL.

        With a list of rising SNRs, the weights have a row for each.
        """
        spline = checked_spline(weights, snr, len(self))
        write_weights(Path(path), self.template_id, spline, self._summary, population="given in Python")

    @cached_property
    def _templates(self) -> Templates:
        return templates_of(read_bank(self._run.bank), self._problem.model)[0]

    @cached_property
    def _index(self) -> CellIndex:
        return CellIndex(self._bounds, self._path)


def _volume(bounds: Floats) -> Floats:
    sides = bounds[..., 1, :] - bounds[..., 0, :]
    return np.where(sides > 0, sides, 1.0).prod(axis=-1)


def _read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array
