"""A finished bank in Python: its columns, and what its cells are good for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from treebank_core.derived.refine import cells_around, split_cells
from treebank_core.matching.slabs import Slabs
from treebank_core.space.binaries import Binaries
from treebank_core.space.coordinates import binaries_to_coordinates
from treebank_core.space.parameters import PARAMETERS
from treebank_core.tree.growth import NO_CELL
from treebank_core.tree.lookup import CellIndex
from treebank_core.tree.metric import metrics
from treebank_core.waves.templates import Templates
from treebank_core.weights.cell_integrals import MassDensity, SpinDensity
from treebank_core.weights.snr_spline import SnrSpline

from ..config.approximants import approximant_name
from ..config.bank_rows import read_bank, templates_of
from ..config.problem import waveform_failures
from ..errors import InputError
from ..formats.binary_lists import signals_from
from ..formats.hdf import read_columns
from ..formats.header import Ignored
from ..run.store import RunFolder
from .arguments import as_columns, as_coordinates, as_names, as_rows, check_number, check_whole
from .room import MOST_HELD
from .scoring import Subject
from .weights import Population, Weighing, checked_snr, checked_spline, write_weights

Floats = NDArray[np.float64]
Rows = NDArray[np.int64]

_MOST_GRID_POINTS = 2**23  # about 3 GB while they are made


@dataclass(frozen=True, eq=False)
class RefinedGrid:
    """A fine grid around a point, from `Bank.refine`.

    Some of the bank's cells are split into N small cells, and the grid's points are their centers. ``len(grid)`` is N.

    Attributes
    ----------
    mass1, mass2 : ndarray, shape (N,)
        Each point's masses, in solar masses in the detector's frame.
    chi_eff : ndarray, shape (N,)
        Its mass-weighted mean aligned spin.
    cell_min, cell_max : ndarray, shape (N, 3)
        The lower and upper corners of its small cell, in (log10 mass1, log10 mass2, chi_eff).
    volume : ndarray, shape (N,)
        That cell's volume in those coordinates, as `Bank.cell_volume` defines it.
    parent : ndarray of int, shape (N,)
        The row of the bank's cell that the point lies in.
    """

    mass1: Floats
    mass2: Floats
    chi_eff: Floats
    cell_min: Floats
    cell_max: Floats
    volume: Floats
    parent: Rows

    def __len__(self) -> int:
        return len(self.parent)


@dataclass(frozen=True, eq=False)
class Scores:
    """How well a bank recovers some signals, from `Bank.fitting_factors`.

    Every array has the shape that the signals' parameters broadcast to.

    Attributes
    ----------
    fitting_factor : ndarray
        Each signal's best match with any template, from 0 to 1.
    row : ndarray of int
        The row of that template in the bank's arrays.
    template_id : ndarray of int
        Its id. That differs from its row only in a bank that extends another.
    snr_in_band : ndarray
        The share of the signal's SNR from ``waveform.f_low`` that lies above that template's start. Without noise,
        a search recovers the signal's optimal SNR in the config's band times ``fitting_factor * snr_in_band``.
    snr_at_1_gpc : ndarray
        The signal's optimal SNR in the config's band, at a distance of 1 Gpc directly above the detector.
    volume_recovered : float
        The share of the detection volume that the bank keeps for these signals. With FF their `fitting_factor` and
        rho their `snr_at_1_gpc`, it is ``sum(rho**3 * FF**3) / sum(rho**3)``.
    recovered : ndarray
        The share of each signal's optimal SNR in the config's band that a search recovers with any template, at the
        config's ``search.sample_rate`` or else in continuous time.
    """

    fitting_factor: Floats
    row: Rows
    template_id: Rows
    snr_in_band: Floats
    snr_at_1_gpc: Floats
    volume_recovered: float
    recovered: Floats | None = None


class Bank:
    """A finished bank: its templates as arrays, and what can be computed from them.

    Get one from `build` or `open_bank`. ``len(bank)`` is the number of templates, N. The arrays are read-only, and
    their rows are in order of chirp mass, unless ``bank.keep_rows`` put the kept templates first.

    Each template has a *cell*, a box in (log10 mass1, log10 mass2, chi_eff). Cells do not overlap, and together they
    hold every point of the region. A template's cell is empty if it has the masses and chi_eff of another, or if it
    was kept from another bank and lies outside the region.

    Attributes
    ----------
    mass1, mass2 : ndarray, shape (N,)
        The heavier and the lighter mass, in solar masses in the detector's frame.
    spin1z, spin2z : ndarray, shape (N,)
        Their dimensionless spins along the orbital angular momentum.
    f_lower, f_final : ndarray, shape (N,)
        The frequencies at which each template starts and ends, in Hz.
    template_duration : ndarray, shape (N,)
        Its length in seconds from `f_lower`, as PyCBC counts it.
    template_id : ndarray of int, shape (N,)
        The id under which exports and weights know it. That is its row, unless the bank extends another.
    cell_min, cell_max : ndarray, shape (N, 3)
        The lower and upper corners of its cell.
    lambda1, lambda2 : ndarray, shape (N,)
        The dimensionless tidal deformabilities. These and all that follow are zero if the bank has no such column.
    eccentricity, spin1x, spin1y, spin2x, spin2y : ndarray, shape (N,)
        The eccentricity, and the dimensionless spins in the orbital plane, at `f_ref`.
    inclination, coa_phase, long_asc_nodes, polarization : ndarray, shape (N,)
        The orientation at `f_ref`, in radians. A template is a plus polarization, so the last is always zero.
    f_ref : ndarray, shape (N,)
        The reference frequency, in Hz.

    Each name of the config's ``[region.parameters]`` is such an attribute too.
    """

    def __init__(self, run: RunFolder) -> None:
        self._run, self._problem, self._summary = run, run.problem, run.read_summary()
        self._parameters = (*PARAMETERS, *self._problem.own.undeclared)
        if len(self) <= MOST_HELD:  # whoever builds a larger one may want only its files and its summary
            self._read()

    def _read(self) -> None:
        run = self._run
        names = (*self._parameters, "f_lower", "template_duration", "f_final", "template_id", "cell_path")
        columns = read_columns(run.bank, names)
        columns.setdefault("f_final", np.full(len(columns["f_lower"]), run.config.waveform.f_high))  # format 1 has none
        bounds = np.stack(list(read_columns(run.bank, ("cell_min", "cell_max")).values()), axis=1)
        for array in (bounds, *columns.values()):
            array.flags.writeable = False
        self._bounds, self._path = bounds, columns["cell_path"]
        self._binaries = Binaries.among(columns, self._parameters)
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
        return int(self._summary["templates"])

    def __repr__(self) -> str:
        return f"<Bank of {len(self):,} templates in {self._run.path}>"

    def __getattr__(self, name: str) -> Floats:
        """Return any further parameter, such as `lambda1`. It is zero if the bank has no column for it."""
        if "_parameters" in vars(self) and "_bounds" not in vars(self) and not name.startswith("__"):
            self._read()
            return getattr(self, name)
        if name not in vars(self).get("_parameters", ()):
            raise AttributeError(f"a Bank has no attribute {name!r}")
        return _read_only(self._binaries.column(name))

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._parameters})

    @cached_property
    def chirp_mass(self) -> Floats:
        """Each template's chirp mass, ``(mass1 * mass2)**(3/5) / (mass1 + mass2)**(1/5)``.

        Returns
        -------
        ndarray, shape (N,)
            In solar masses in the detector's frame.
        """
        return _read_only(self._binaries.chirp_mass)

    @cached_property
    def chi_eff(self) -> Floats:
        """Each template's effective spin, ``(mass1 * spin1z + mass2 * spin2z) / (mass1 + mass2)``.

        Returns
        -------
        ndarray, shape (N,)
            Dimensionless, within -1 to 1.
        """
        return _read_only(self._binaries.chi_eff)

    @property
    def summary(self) -> dict[str, Any]:
        """What the build measured, and how it was made.

        Returns
        -------
        dict
            The run's ``summary.json``, with keys such as ``coverage``, ``config`` and ``versions``. The verdict is
            ``summary["coverage"]["promise_kept"]``. If a bank of centers was not measured, ``coverage`` is None.
        """
        return self._summary

    def find_cells(self, mass1: ArrayLike, mass2: ArrayLike, chi_eff: ArrayLike = 0.0) -> Rows:
        """Find the cell that holds each of some points.

        A cell's template is seldom the best match for a signal in that cell. `fitting_factors` finds the best.

        Parameters
        ----------
        mass1, mass2 : array_like
            Masses in solar masses in the detector's frame. Either may be the heavier.
        chi_eff : array_like, default 0
            The mass-weighted mean aligned spin.

        Returns
        -------
        ndarray of int
            The row of each point's cell, in the shape that the arguments broadcast to. It is -1 for a point in no
            cell. Every point of the region is in a cell, and so are some just outside it.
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
        """Find each signal's best template and their match, as `treebank validate --injections` does.

        Parameters
        ----------
        mass1, mass2 : array_like
            The signals' masses, in solar masses in the detector's frame. Either may be the heavier.
        spin1z, spin2z : array_like, optional
            Their dimensionless spins along the orbital angular momentum. They are zero unless they are given, here
            or in another form among `others`.
        signal_model : str, optional
            The approximant that makes the signals. The default is the bank's own.
        workers : int, default 1
            The number of processes, up to 1,024. Any number gives the same result.
        ignore_columns : str or sequence of str, optional
            Names among `others` to pass over.
        **others : array_like
            Any further columns of an injection list, such as `spin1x`, `inclination` or Bilby's `tilt_1`, and those of
            ``[region.parameters]``. Angles are in radians, and `f_ref` is in Hz. All of them broadcast together.

        Returns
        -------
        Scores
            The fitting factors and the best templates, in the shape that the parameters broadcast to.

        Raises
        ------
        InputError
            If a value is out of range, the model cannot make a signal, or a keyword is neither read nor ignored.

        Notes
        -----
        The fitting factor of a signal s is the greatest match with any template h, over the time shift t::

            FF = max over h and t of |(s | h exp(-2 pi i f t))| / sqrt((s | s) (h | h))

            (a | b) = 4 * integral of a(f) conj(b(f)) / S(f) df

        Taking the modulus maximizes over one overall phase. S is the bank's noise PSD, and the integrals run from
        the template's `f_lower` to ``waveform.f_high``. A signal that ends under the band has a fitting factor of 0.
        """
        check_whole("workers", workers, 1, 1024)
        name = None if signal_model is None else approximant_name(str(signal_model), "signal_model")
        subject = Subject(self._problem, Slabs.of(self._templates, self.template_id), True, name, workers)
        ignored = Ignored(as_names(ignore_columns))
        further = {"spin1z": spin1z, "spin2z": spin2z} | others
        given = {"mass1": mass1, "mass2": mass2} | {
            key: value for key, value in further.items() if not ignored.has(key)
        }
        ignored.warn_of_absent()
        shape, columns = as_columns({key: value for key, value in given.items() if value is not None})
        listing = signals_from("fitting_factors", columns, subject.f_ref, self._problem.own)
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
            found.recovered.reshape(shape),
        )

    def cell_volume(self, rows: ArrayLike | None = None) -> Floats:
        """Compute the volumes of cells in (log10 mass1, log10 mass2, chi_eff).

        A volume is the product of the sides ``cell_max - cell_min``. A side of zero width, such as chi_eff in a bank
        without spin, is left out of the product. The whole box counts, even where it overhangs the region.

        Parameters
        ----------
        rows : array_like of int, optional
            Rows of the bank, from 0 to N - 1. The default is all of them.

        Returns
        -------
        ndarray
            The dimensionless volumes, in the shape of `rows`, or (N,). That of an empty cell is 0.

        Raises
        ------
        InputError
            If a row is not in the bank. That includes the -1 that `find_cells` gives for a point in no cell.
        """
        chosen = slice(None) if rows is None else as_rows(rows, len(self))
        return _volume(self._bounds[chosen]) * (self._path[chosen] != NO_CELL)

    def metric(self, rows: ArrayLike) -> Floats:
        """Compute the mismatch metric at some templates.

        A small step dx in x = (log10 mass1, log10 mass2, chi_eff) lowers the match, maximized over time and phase, by::

            1 - match = dx^T g dx

        The metric g is taken at the template's masses, with both spins set to its chi_eff, by the scheme that the
        config's ``tree.metric`` names.

        Parameters
        ----------
        rows : array_like of int
            Rows of the bank, from 0 to N - 1.

        Returns
        -------
        ndarray, shape (..., 3, 3)
            The dimensionless, symmetric matrix g for each row. The leading axes are those of `rows`.

        Raises
        ------
        InputError
            If a row is not in the bank.
        RunError
            If LALSimulation cannot make a waveform there.
        """
        rows = as_rows(rows, len(self))
        points = binaries_to_coordinates(self._binaries[rows.ravel()])
        with waveform_failures():
            model = self._problem.model
            return metrics(
                model if model.takes_any_frequencies else model.relative(), points, self._problem.tree.metric
            ).reshape(*rows.shape, 3, 3)

    def refine(
        self, mass1: float, mass2: float, chi_eff: float = 0.0, *, match: float = 0.9, splits: int = 6
    ) -> RefinedGrid:
        """Make a fine grid around a point, as rapid parameter estimation needs, by splitting the cells near it.

        Parameters
        ----------
        mass1, mass2 : float
            The point's masses, in solar masses in the detector's frame. It must lie in one of the bank's cells.
        chi_eff : float, default 0
            Its mass-weighted mean aligned spin.
        match : float, default 0.9
            A cell is split if it holds a signal that matches the point at least this well. Within 0.5 to 1.
        splits : int, default 6
            How many times each such cell is halved, within 0 to 23. A cell gives up to ``2**splits`` points, and
            fewer if a part of it is outside the region.

        Returns
        -------
        RefinedGrid
            The small cells, and a point at the center of each.

        Raises
        ------
        InputError
            If the point is in no cell, or the grid could have more than ``2**23`` points.

        Notes
        -----
        The cells are found by a random walk with a fixed seed, which can miss one that barely qualifies. The walk
        takes the mismatch to second order in the difference of the two waveforms' amplitudes and phases. Each split
        halves the side that is longest by the `metric`.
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
        """Compute each template's probability under a population of sources.

        Without `snr`, that is the probability that a source lies in the template's cell. For a density p::

            weight = integral of p over the cell, within the region / integral of p over the region

        With `snr`, it is the probability that the template is the loudest, for a source of that optimal SNR in the
        Gaussian noise of one detector. A search should rank with the second.

        Parameters
        ----------
        population : str, path or callable, default "power-law"
            ``"power-law"``, ``"log-mass"``, ``"observed"``, the path of an injection list, or a function. The function
            takes arrays ``(mass1, mass2)``, in solar masses in the detector's frame, and returns the density per unit
            mass1 and mass2. It need not be normalized.
        slope : float, optional
            For ``"power-law"``, whose density of mass1 is proportional to ``mass1**-slope``, with mass2 uniform up to
            mass1. The default is Salpeter's 2.35.
        chi_eff_density : callable, optional
            A function of arrays ``(mass1, mass2, chi_eff)`` that returns a density per unit chi_eff, which multiplies
            that of the masses. Without it, each body's spin is uniform within its own limits. ``"observed"`` and
            lists have spins of their own, and do not take it.
        selection : bool, default False
            Whether to count sources as they are detected, and not as they occur in a volume. The two differ by the
            cube of a source's SNR at a fixed distance. Leave it off for GstLAL and SGNL, which apply that themselves.
        snr : array_like, optional
            Optimal SNRs. Many take no longer than one. The weights are simulated at SNRs from 4 to 100, interpolated
            between those, and constant beyond them.
        ignore_columns : str or sequence of str, optional
            The columns of an injection list to pass over.

        Returns
        -------
        ndarray, shape (N,) or (..., N)
            The probabilities, which add up to one along the last axis. Any leading axes are those of `snr`.

        Raises
        ------
        InputError
            If the population is unknown, is negative or not finite somewhere, or has no sources in the region.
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
        """Write weights as the mass model of GstLAL and SGNL: ln P(template | signal, SNR), as cubics in SNR.

        Parameters
        ----------
        path : path
            The HDF5 file to write, ending in ``.h5``, ``.hdf`` or ``.hdf5``. Only an earlier mass model is replaced.
        weights : array_like, shape (N,) or (K, N)
            A weight of 0 or more for each template, as from `weights`. Each row is scaled to a sum of one, and a
            weight of 0 is stored as 1e-30, so that its logarithm is finite.
        snr : array_like, shape (K,), optional
            The SNR of each row of `weights`, in rising order. Without it, one row holds for every SNR.

        Raises
        ------
        InputError
            If the shapes do not agree, a weight is negative or not finite, or the path cannot be used.
        """
        spline = checked_spline(weights, snr, len(self))
        write_weights(Path(path), self.template_id, spline, self._summary, population="given in Python")

    @cached_property
    def _templates(self) -> Templates:
        self._problem.require_models()
        return templates_of(read_bank(self._run.bank, own=self._problem.own), self._problem.models)[0]

    @cached_property
    def _index(self) -> CellIndex:
        return CellIndex(self._bounds, self._path)


def _volume(bounds: Floats) -> Floats:
    sides = bounds[..., 1, :] - bounds[..., 0, :]
    return np.where(sides > 0, sides, 1.0).prod(axis=-1)


def _read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array
