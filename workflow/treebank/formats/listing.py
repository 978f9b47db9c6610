"""A list of binaries once it is read, and the checks of its rows."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.space.parameters import (
    BASIC,
    IN_PLANE,
    MASSES,
    MOST_MASS_RATIO,
    ORIENTATION,
    PARAMETERS,
    SPINS,
    parameter_named,
)
from treebank_core.waves.own_parameters import OwnParameters

from ..disk.toml_tables import show
from ..errors import InputError
from ..system.progress import say
from .columns import TEMPLATE_ID


@dataclass(frozen=True, eq=False)
class Listing:
    """The columns of a file that bear on a match, under PyCBC's names."""

    path: Path
    layout: str
    columns: dict[str, Array]
    typed: dict[str, str]  # the file's own name for each column that it has
    unused: tuple[str, ...]  # the file's other columns
    approximants: tuple[str, ...]  # as typed, with "" for rows that name none; empty if no row names one
    approximant_of_row: Array  # positions in `approximants`, or zeros
    lines: Array | None = None  # of a text file
    attributes: dict[str, Any] = field(default_factory=dict)  # if treebank wrote the file
    ignored: tuple[str, ...] = ()  # the columns that the user passed over
    table: str = ""  # its path in an HDF5 or JSON file
    f_ref_is_f_lower: Array | bool = False  # the signals that have the one for want of the other
    own: OwnParameters = field(default_factory=OwnParameters)  # those of a model's that the file has
    rows_before: int = 0  # if the columns hold only some of the file's rows
    rows_after: int = 0

    def binaries(self) -> Binaries:
        """Return the binaries, the heavier body first."""
        return Binaries.among(self.columns, self.own.ranged).heavier_first()

    def signals(self, own: OwnParameters) -> Binaries:
        """Return the binaries as signals of a model. One of its own parameters that they lack is 0, or nearest 0."""
        self.refuse_other_values(own)
        lacking = {name: float(np.clip(0, *own.ranged[name])) for name in own.undeclared if name not in self.columns}
        if lacking:
            taken = ", ".join(f"{name} = {value:g}" for name, value in lacking.items())
            say(f"warning: {self.path.name} has no {' or '.join(lacking)}, so every signal is given {taken}")
        return self.binaries().changed(**lacking)

    def refuse_other_values(self, own: OwnParameters) -> None:
        """Refuse a file that gives a parameter which the config does not, or another value for a fixed one."""
        for name in self.own.undeclared:
            if name not in own.ranged:
                raise InputError(f"{self.path} has the parameter {name}; give a range for it in [region.parameters]")
        for name, value in self.own.fixed.items():
            if value != own.fixed.get(name):
                raise InputError(
                    f"{self.path} has {name} = {show(value)}, and waveform.parameters.{name} is "
                    f"{show(own.fixed.get(name))}; give the config the file's value"
                )

    def template_ids(self) -> Array:
        """Return a bank's own ids if they tell its rows apart, or else the numbers of its rows, from 0."""
        rows = self.rows_before + np.arange(len(self.columns["mass1"]))
        ids = self.columns.get(TEMPLATE_ID, rows)
        if len(np.unique(ids[(ids % 1 == 0) & (np.abs(ids) < 2**53)])) == len(ids):
            return ids.astype(np.int64)
        say(f"warning: in {self.path.name}, template_id is not used: it is not a different whole number in each row")
        return rows

    def refuse_tilts(self, approximant: str, fix: str, rows: Array | bool = True) -> None:
        """Refuse tilted spins in rows that a model without precession is to make."""
        names = [part.name for part in IN_PLANE if part.name in self.columns and not part.is_taken_by(approximant)]
        self.refuse(
            np.any([self.columns[name] for name in names], axis=0) & rows,
            f"the spin is tilted, and {approximant} is for aligned spins; {fix}, or remove such rows",
            *names,
        )

    def describe(self, noun: str) -> str:
        """Say what was read."""
        absent = [spin.name for spin in SPINS if spin.name not in self.columns]
        spins = "; no spin columns, so spins are zero" if absent else ""
        if len(absent) == 1:
            spins = f"; no {absent[0]} column, so that spin is taken as zero"
        rows = self.rows_before + len(self.columns["mass1"]) + self.rows_after
        return f"{self.path.name} ({self.layout}), {rows:,} {noun}{spins}"

    def warn_of_unused(self) -> None:
        """Name the columns that have no part in any match."""
        swapped = np.count_nonzero(self.columns["mass1"] < self.columns["mass2"])
        unpaired = [name for name in self.own.undeclared if parameter_named(name).body is None and set(name) & {*"12"}]
        if swapped and unpaired:
            say(
                f"warning: {swapped:,} rows of {self.path.name} have mass1 under mass2. Their bodies are swapped, but "
                f"not {' or '.join(unpaired)}; if that belongs to one body, give the heavier body first"
            )
        if self.ignored:
            say(f"note: in {self.path.name}, as asked, no use is made of {', '.join(self.ignored)}")
        if self.unused:
            these = "this column is" if len(self.unused) == 1 else "these columns are"
            say(f"warning: in {self.path.name}, {these} not used: {', '.join(self.unused)}")

    def refuse(self, bad: Array, fault: str, *shown: str) -> None:
        """Raise an error that names the first bad row with its values, if there is one."""
        if bad.any():
            row, others = int(bad.argmax()), int(bad.sum()) - 1
            place = f"row {self.rows_before + row + 1}" if self.lines is None else f"line {self.lines[row]}"
            names = [name for name in dict.fromkeys((*BASIC, *shown)) if name in self.columns]
            values = ", ".join(f"{self.typed.get(name, name)} {self.columns[name][row]:.8g}" for name in names)
            raise InputError(f"{self.path}, {place} ({values}){f' and {others:,} more' * (others > 0)}: {fault}")


def checked(listing: Listing) -> Listing:
    """Refuse rows that cannot be scored."""
    if not len(listing.columns["mass1"]):
        raise InputError(f"{listing.path} has no rows; check that it is the right file")
    for name in (*PARAMETERS, *listing.own.undeclared):
        if name in listing.columns:
            parameter = parameter_named(name)
            (low, high), values = parameter.limits, listing.columns[name]
            noun = {**dict.fromkeys(MASSES, "masses in solar masses,"), **dict.fromkeys(SPINS, "spins")}
            noun |= dict.fromkeys(ORIENTATION, "angles in radians,")
            fix = f"give {noun.get(parameter, name)} within {low:,} to {high:,}"
            listing.refuse(~((low <= values) & (values <= high)), fix, name)
    listing.refuse(
        listing.binaries().mass_ratio > MOST_MASS_RATIO * (1 + 1e-6),
        f"the mass ratio is past the limit of {MOST_MASS_RATIO:,}; remove such rows",
    )
    return listing
