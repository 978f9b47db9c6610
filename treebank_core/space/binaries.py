"""Lists of binaries, as columns under their parameters' names."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from .parameters import BASIC, F_REF, PARAMETERS, SPIN1_AZIMUTH, SPIN1_IN_PLANE, in_order, parameter_named

SOLAR_MASS_SECONDS = 4.925490947641267e-06  # G M_sun / c^3, as in LAL


@dataclass(frozen=True, eq=False)
class Binaries:
    """Binaries with mass1 >= mass2, in solar masses in the detector's frame. A parameter without a column is zero."""

    columns: dict[str, Array]  # (N,) each; the masses and the aligned spins are always among them

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", {name: self.columns[name] for name in in_order(self.columns)})

    @classmethod
    def of(cls, mass1: ArrayLike, mass2: ArrayLike, **others: ArrayLike) -> Self:
        """Make a list from columns or single values."""
        given = {"mass1": mass1, "mass2": mass2} | others
        names = list({*BASIC, *given})
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(given.get(name, 0.0), float)) for name in names))
        return cls(dict(zip(names, columns, strict=True)))

    @classmethod
    def among(cls, columns: Mapping[str, Array], own: Iterable[str] = ()) -> Self:
        """Make a list from those of a file's columns that are declared parameters, or a model's `own`."""
        return cls.of(**{name: columns[name] for name in (*PARAMETERS, *own) if name in columns})

    @classmethod
    def from_table(cls, table: ArrayLike, names: Sequence[str] = BASIC) -> Self:
        """Make a list from (N, names) values."""
        return cls.of(**dict(zip(names, np.asarray(table, float).reshape(-1, len(names)).T, strict=True)))

    @classmethod
    def join(cls, *parts: "Binaries") -> Self:
        """Put lists end to end. With none, return an empty one."""
        names = {*BASIC, *(name for part in parts for name in part.columns)}
        return cls.of(**{name: np.concatenate([[], *(part.column(name) for part in parts)]) for name in names})

    def __len__(self) -> int:
        return len(self.mass1)

    def __getitem__(self, rows: Array | slice | list[int]) -> Self:
        return type(self)({name: column[rows] for name, column in self.columns.items()})

    def column(self, name: str) -> Array:
        """Return one parameter's values."""
        if name in (SPIN1_IN_PLANE.name, SPIN1_AZIMUTH.name):
            return getattr(self, name)
        return self.columns[name] if name in self.columns else np.zeros(len(self))

    def changed(self, **columns: ArrayLike) -> Self:
        """Return a copy with some parameters set."""
        return self.of(**(self.columns | columns))

    def trimmed(self) -> Self:
        """Return the same binaries without the columns that need not be there.

        A model's own parameter stays even if it is zero, since the model's default may be another value.
        """
        return self.only(name for name, column in self.columns.items() if name not in PARAMETERS or column.any())

    def only(self, names: Iterable[str]) -> Self:
        """Return the masses and the aligned spins, with those of some other columns that the list has."""
        return type(self)({name: self.columns[name] for name in (*BASIC, *names) if name in self.columns})

    def as_taken_by(self, approximant: str) -> Self:
        """Return the binaries without the parameters that a model does not take."""
        return self.only(name for name in self.columns if parameter_named(name).is_taken_by(approximant))

    def referred_to(self, f_ref: ArrayLike) -> Self:
        """Give an f_ref to the rows that have none, if any parameter depends on it. If none does, drop the column."""
        if not any(parameter_named(name).at_f_ref for name in self.trimmed().columns):
            return type(self)({name: column for name, column in self.columns.items() if name != F_REF.name})
        return self.changed(f_ref=np.where(self.column(F_REF.name) > 0, self.column(F_REF.name), f_ref))

    def table(self) -> Array:
        """Return the (N, columns) values."""
        return np.column_stack(list(self.columns.values()))

    def rows(self) -> Iterator[dict[str, float]]:
        """Yield each binary's values by name."""
        return (dict(zip(self.columns, row, strict=True)) for row in self.table().tolist())

    def row(self, number: int) -> dict[str, float]:
        """Return one binary's values by name."""
        return {name: float(column[number]) for name, column in self.columns.items()}

    def describe(self, number: int) -> str:
        """Name one binary's values, to the digits that make it again."""
        return ", ".join(f"{name} = {value:.9g}" for name, value in self.row(number).items())

    def heavier_first(self) -> Self:
        """Swap the bodies wherever mass1 < mass2, as another program may have left them."""
        swapped, names = (
            self.mass1 < self.mass2,
            {*self.columns, *(parameter_named(name).twin for name in self.columns)},
        )
        if not swapped.any():
            return self
        return self.of(
            **{name: np.where(swapped, self.column(parameter_named(name).twin), self.column(name)) for name in names}
        )

    @property
    def mass1(self) -> Array:
        return self.columns["mass1"]

    @property
    def mass2(self) -> Array:
        return self.columns["mass2"]

    @property
    def spin1z(self) -> Array:
        return self.columns["spin1z"]

    @property
    def spin2z(self) -> Array:
        return self.columns["spin2z"]

    @property
    def spin1_in_plane(self) -> Array:
        return np.hypot(self.column("spin1x"), self.column("spin1y"))

    @property
    def spin1_azimuth(self) -> Array:
        return np.arctan2(self.column("spin1y"), self.column("spin1x"))

    @property
    def total_mass(self) -> Array:
        return self.mass1 + self.mass2

    @property
    def mass_ratio(self) -> Array:
        """mass1 / mass2."""
        return self.mass1 / self.mass2

    @property
    def symmetric_ratio(self) -> Array:
        """eta = mass1 mass2 / total mass^2."""
        return self.mass1 * self.mass2 / self.total_mass**2

    @property
    def chirp_mass(self) -> Array:
        return chirp_mass(self.mass1, self.mass2)

    @property
    def chi_eff(self) -> Array:
        """The mass-weighted mean spin; exactly the common spin where the two are equal."""
        return self.spin2z + self.mass1 / self.total_mass * (self.spin1z - self.spin2z)


def chirp_mass(mass1: Array, mass2: Array) -> Array:
    """Return (m1 m2)^(3/5) / (m1 + m2)^(1/5)."""
    return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2


def component_masses(chirp: Array, mass_ratio: Array) -> tuple[Array, Array]:
    """Return mass1 and mass2 from the chirp mass and mass1 / mass2."""
    mass2 = chirp * (1 + mass_ratio) ** 0.2 / mass_ratio**0.6
    return mass2 * mass_ratio, mass2


def chirp_time(chirp: Array | float, frequency: Array | float) -> Array:
    """Return the Newtonian time in seconds from a frequency to merger."""
    seconds = np.multiply(chirp, SOLAR_MASS_SECONDS)
    return 5 / 256 * seconds ** (-5 / 3) * (np.pi * frequency) ** (-8 / 3)
