"""A file's names for its columns: which are read, which the user passes over, and which cannot be left out."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from treebank_core.arrays import Array
from treebank_core.waves.own_parameters import OwnParameters, Value

from ..errors import InputError
from ..system.progress import say
from .columns import APPROXIMANT, BOOKKEEPING, column_of, stand_ins
from .listing import Listing
from .lookalikes import ALIGNED_SPIN, lookalikes
from .masses import SOURCE, mass_columns, mass_quantity

_MOST_SHOWN = 300  # characters of a file's names


class Ignored:
    """The columns that a user passes over on purpose, in any letter case. It remembers which of them it has met."""

    def __init__(self, names: Iterable[str] = (), *, if_there: Iterable[str] = ()) -> None:
        self._unmet = {_folded(name): name for name in names}
        self._names = {*self._unmet, *map(_folded, if_there)}

    def has(self, typed: str) -> bool:
        """Tell whether a file's column is one of them."""
        self._unmet.pop(_folded(typed), None)
        return _folded(typed) in self._names

    def warn_of_absent(self) -> None:
        """Name those that no file had, as they may be misspelt."""
        if self._unmet:
            say(f"warning: no list or foreign bank has {', '.join(self._unmet.values())}, which you asked to ignore")
            self._unmet = {}


def _folded(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def how_to_ignore(names: Iterable[str]) -> str:
    """Word the way to pass over some columns."""
    return f"--ignore-columns {','.join(names)} (in a config bank.ignore_columns, in Python ignore_columns)"


def columns_read(names: Mapping[int, str], *, bank: bool) -> dict[int, str]:
    """Return the column that each of a file's names gives, for those that are read."""
    others = {at: name for at, name in names.items() if not mass_quantity(name)}
    known = {at: column for at, name in others.items() if (column := column_of(name, bank=bank))}
    return dict(sorted((mass_columns(names) | known | stand_ins(others, known.values(), bank=bank)).items()))


class Header:
    """Columns are known by their positions. `aliases` gives the usual names for those that a format has of its own.

    A model's `own` parameters are read too, and their names go before any other meaning.
    """

    def __init__(
        self,
        path: Path,
        names: Iterable[str],
        bank: bool,
        ignored: Ignored,
        aliases: Mapping[str, str] | None = None,
        own: OwnParameters | None = None,
    ) -> None:
        self.path, self.names = path, list(names)
        kept = {at: (aliases or {}).get(name, name) for at, name in enumerate(self.names) if not ignored.has(name)}
        self.ignored = tuple(name for at, name in enumerate(self.names) if at not in kept)
        self.own = own = own or OwnParameters()
        spelling = {_folded(name): name for name in own.names} | {name: name for name in own.names}
        owned = {at: each for at, name in kept.items() if (each := spelling.get(name, spelling.get(_folded(name))))}
        kept = {at: name for at, name in kept.items() if at not in owned}
        self.fixed = {at: name for at, name in owned.items() if name in own.fixed}
        known, self.masses = columns_read(kept, bank=bank), mass_columns(kept)
        self.numbers = {at: column for at, column in (known | owned).items() if column not in (APPROXIMANT, *own.fixed)}
        self.approximant = next((at for at in known if at not in self.numbers), None)
        unused = {
            at: self.names[at]
            for at, name in kept.items()
            if at not in self.numbers and at != self.approximant and not BOOKKEEPING.fullmatch(name)
        }
        self.unused = tuple(name or f"column {at + 1}" for at, name in unused.items())
        if not self.masses:
            raise InputError(self._without_masses(kept.values()))
        self.suspects = lookalikes(unused, set(known.values()))

    def _without_masses(self, names: Iterable[str]) -> str:
        found = {quantity: name for name in names if (quantity := mass_quantity(name))}
        if mass_columns(dict(enumerate([*found, "redshift"]))):
            source = " and ".join(repr(name) for quantity, name in found.items() if quantity.endswith(SOURCE))
            return (
                f"{self.path} has {source} in the source's frame, but no redshift; add that column, or give masses in "
                "the detector's frame, (1 + redshift) times those"
            )
        missing = " or ".join(name for name in ("mass1", "mass2") if name not in found)
        return (
            f"{self.path} has no {missing} among its columns ({', '.join(self.names)[:_MOST_SHOWN] or 'none'}); give "
            "two of mass1, mass2, chirp_mass, total_mass and mass_ratio, and any spins as spin1z and spin2z"
        )

    def listing(
        self,
        layout: str,
        values: Mapping[int, Array],
        is_filled: Callable[[int], bool],
        models: tuple[tuple[str, ...], Array],
        distinct: Callable[[int], Collection[Value]] = lambda at: (),
        **more: Any,
    ) -> Listing:
        """Return the list, given the values at each position in `numbers`.

        `is_filled` tells whether one of the `suspects` holds any number but zero, and `distinct` gives the values in
        one of the `fixed` columns.
        """
        self._refuse_suspects(is_filled)
        first: dict[str, int] = {}
        for at, column in self.numbers.items():
            other = first.setdefault(column, at)
            if other != at and not np.allclose(values[at], values[other], rtol=1e-6, equal_nan=True):
                raise InputError(
                    f"{self.path} has both {self.names[other]!r} and {self.names[at]!r} for {column}, "
                    f"with different values; keep one, or pass over one with {how_to_ignore([self.names[at]])}"
                )
        columns = {column: values[at] for column, at in first.items()}
        typed = {column: self.names[at] for column, at in first.items()}
        ranged = {name: ends for name, ends in self.own.ranged.items() if name in columns}
        fixed = {name: self._only_value(at, distinct(at)) for at, name in self.fixed.items() if len(distinct(at))}
        more |= {"ignored": self.ignored, "own": OwnParameters(ranged, fixed)}
        return Listing(self.path, layout, columns, typed, self.unused, *models, **more)

    def _only_value(self, at: int, values: Collection[Value]) -> Value:
        first, *others = sorted(values, key=str)
        if others:
            raise InputError(
                f"{self.path} has both {first!r} and {others[0]!r} as {self.names[at]}, which waveform.parameters "
                "fixes; divide the file, or give a range for it in region.parameters"
            )
        return first

    def _refuse_suspects(self, is_filled: Callable[[int], bool]) -> None:
        # A chi_eff of zero does not say that there is no spin, nor a cosine of zero that there is no angle.
        suspects = {
            self.names[at]: (quantity, give)
            for at, (quantity, give) in self.suspects.items()
            if quantity is ALIGNED_SPIN or "cos" in self.names[at].lower() or is_filled(at)
        }
        if not suspects:
            return
        looks = ", ".join(f"{name!r} looks like {quantity.noun}" for name, (quantity, _) in suspects.items())
        wanted = dict.fromkeys(name for _, give in suspects.values() for name in re.split(", | and ", give) if name)
        lacks, give = f", and there is no {' or '.join(wanted)}", "give those columns, or "
        raise InputError(
            f"{self.path}: {looks}, in a form that treebank does not read{lacks * bool(wanted)}. To drop that would "
            f"change the waveform; {give * bool(wanted)}drop it on purpose with {how_to_ignore(suspects)}"
        )
