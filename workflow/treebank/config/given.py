"""The files that a config's `[bank]` names: banks whose templates are kept, and a list of likely sources."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.space.region import Region
from treebank_core.waves.own_parameters import OwnParameters
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import SignalModel
from treebank_core.waves.zone_models import ZoneModels

from ..errors import InputError
from ..formats.binary_lists import read_binaries
from ..formats.header import Ignored
from ..formats.listing import Listing
from ..formats.sniffing import file_format, opened_hdf
from ..system.progress import say
from .bank_rows import read_bank, templates_of

MOST_SIGNALS = 10_000_000
INJECTION_TABLES = ("sim_inspiral", "sngl_inspiral")  # of XML, in the order in which they are looked for
NO_ID = -1
_NAME_BYTES = 32


@dataclass(frozen=True)
class Kept:
    """The templates of other banks, which stay as they are. Every array has a row for each."""

    binaries: Binaries
    f_lower: Array  # Hz, also where that is outside the config's band
    f_final: Array
    named: Array  # (N, 32) bytes: the approximant that the row names
    made: Array  # likewise, the one that it is matched with
    template_id: Array  # NO_ID if it has none
    template_hash: Array  # 0 if it has none

    def __len__(self) -> int:
        return len(self.binaries)

    @property
    def approximant(self) -> Array:
        """The (N,) names that the rows give, as bytes."""
        return _names(self.named)

    def templates(self, model: SignalModel) -> Templates:
        """Return the templates as they are matched, within a model's band."""
        band = np.maximum(self.f_lower, model.f_low), np.minimum(self.f_final, model.f_high)
        return Templates(self.binaries, *band, _names(self.made).astype(str).astype(object))


@dataclass(frozen=True)
class Given:
    """What was read. A run keeps it, so that its jobs need none of the files."""

    kept: Kept
    sources: Binaries  # empty unless bank.sources is a path

    def checksums(self) -> dict[str, str]:
        """Return the SHA-256 of what each key gave, if it gave anything."""
        kept = [*self.kept.binaries.columns.values(), *list(vars(self.kept).values())[1:]]
        arrays = {"bank.extend": kept, "bank.sources": list(self.sources.columns.values())}
        return {
            key: hashlib.sha256(b"".join(np.ascontiguousarray(each).tobytes() for each in parts)).hexdigest()
            for key, parts in arrays.items()
            if len(parts[0])
        }


def _bytes(names: Array | list[str]) -> Array:
    return np.array([name.encode() for name in names], f"S{_NAME_BYTES}").view(np.uint8).reshape(-1, _NAME_BYTES)


def _names(rows: Array) -> Array:
    return np.ascontiguousarray(rows).view(f"S{_NAME_BYTES}")[:, 0]


_NO_NUMBERS, _NO_IDS = np.empty(0), np.empty(0, np.int64)
NOTHING_KEPT = Kept(Binaries.join(), _NO_NUMBERS, _NO_NUMBERS, _bytes([]), _bytes([]), _NO_IDS, _NO_IDS)
NOTHING_GIVEN = Given(NOTHING_KEPT, Binaries.join())


def read_sources(path: Path, region: Region, ignored: Ignored, own: OwnParameters) -> Binaries:
    """Read the injection list that stands for the likely sources."""
    try:
        listing = read_binaries(path, INJECTION_TABLES, MOST_SIGNALS, bank=False, ignored=ignored, own=own)
    except InputError as error:
        raise InputError(f'bank.sources, which is "observed", "none" or an injection list: {error}') from None
    say(f"likely sources: {listing.describe('signals')}")
    listing.warn_of_unused()
    binaries = listing.signals(own).trimmed()
    if dropped := [name for name in binaries.columns if name not in region.projected(binaries).columns]:
        say(f"warning: in {path.name}, the region has no {', '.join(dropped)}, so the likely sources are taken without")
    return region.projected(binaries)


def read_kept(paths: list[Path], models: ZoneModels, ignored: Ignored) -> Kept:
    """Read the banks to extend, and refuse ids that clash."""
    try:
        parts = [_kept_of(read_bank(path, ignored, models.default.own), models) for path in paths]
    except InputError as error:
        raise InputError(f"bank.extend: {error}") from None
    binaries = Binaries.join(*(part.binaries for part in parts))
    columns = [np.concatenate(each) for each in zip(*(list(vars(part).values())[1:] for part in parts), strict=True)]
    kept, owner = Kept(binaries, *columns), np.repeat(np.arange(len(parts)), list(map(len, parts)))

    def sources(first: int, second: int) -> str:
        return " and ".join(dict.fromkeys(str(paths[owner[row]]) for row in (first, second)))

    with_id = np.flatnonzero(kept.template_id != NO_ID)
    if len(pairs := with_id[_repeats(kept.template_id[with_id, None])]):
        raise InputError(
            f"bank.extend: template_id {kept.template_id[pairs[0, 0]]} stands twice in {sources(*pairs[0])}, and so do "
            f"{len(pairs) - 1:,} more; give banks whose ids differ, or pass over the ids with bank.ignore_columns"
        )
    model_number = np.unique(kept.approximant, return_inverse=True)[1]
    if len(pairs := _repeats(np.column_stack([binaries.table(), kept.f_lower, kept.f_final, model_number]))):
        raise InputError(
            f"bank.extend: the template at {binaries.describe(pairs[0, 0])} stands twice in {sources(*pairs[0])}, and "
            f"so do {len(pairs) - 1:,} more, which a search would refuse; give each template once"
        )
    return kept


def _repeats(table: Array) -> Array:
    """Return (repeats, 2) rows: an earlier one, and a later one that equals it."""
    _, first, kind = np.unique(table, axis=0, return_index=True, return_inverse=True)
    later = np.flatnonzero(first[kind] != np.arange(len(table)))
    return np.column_stack([first[kind][later], later])


def _kept_of(listing: Listing, models: ZoneModels) -> Kept:
    templates, meaning = templates_of(listing, models, to_keep=True)
    say(f"kept: {listing.describe('templates')}; {meaning}")
    listing.warn_of_unused()
    own_start, own_end = listing.columns["f_lower"], listing.columns["f_final"]
    if not own_end.all():
        say(f"note: where {listing.path.name} has no f_final, the new bank has the end at which it is matched")
    if swapped := np.count_nonzero(listing.columns["mass1"] < listing.columns["mass2"]):
        say(f"note: {swapped:,} rows of {listing.path.name} have mass1 under mass2; their bodies are swapped")
    typed = np.array(listing.approximants or [""], object)[listing.approximant_of_row]
    if (long := max(listing.approximants or [""], key=len)) and len(long.encode()) > _NAME_BYTES:
        raise InputError(f"{listing.path} names the approximant {long[:60]!r}; give at most {_NAME_BYTES} letters")
    return Kept(
        templates.binaries,
        np.where(own_start > 0, own_start, templates.f_lower),
        np.where(own_end > 0, own_end, templates.f_final),
        _bytes(
            [
                name if name and name.lower() != made.lower() else made
                for name, made in zip(typed, templates.approximant, strict=True)
            ]
        ),
        _bytes(templates.approximant),
        _ids(listing),
        _hashes(listing),
    )


def _ids(listing: Listing) -> Array:
    if (ids := listing.columns.get("template_id")) is None:
        return np.full(len(listing.columns["mass1"]), NO_ID)
    listing.refuse(~((ids >= 0) & (ids < 2**53) & (ids % 1 == 0)), "give a whole template_id from 0 up", "template_id")
    return ids.astype(np.int64)


def _hashes(listing: Listing) -> Array:
    """Return the hashes under which PyCBC has kept a bank's triggers. Only HDF5 holds them."""
    none = np.zeros(len(listing.columns["mass1"]), np.int64)
    if file_format(listing.path) != "hdf" or "template_hash" in listing.ignored:
        return none
    with opened_hdf(listing.path) as file:
        table = file[listing.table or "/"]
        if isinstance(table, h5py.Group):
            stored = table.get("template_hash")
        else:
            stored = table["template_hash"] if "template_hash" in table.dtype.names else None
        is_column = (
            isinstance(stored, h5py.Dataset | np.ndarray) and stored.shape == none.shape and stored.dtype.kind in "iu"
        )
        return stored[...].astype(np.int64) if is_column else none
