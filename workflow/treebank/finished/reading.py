"""A bank's file as slabs of templates. An HDF5 file of ours is read a slab at a time, and any other all at once."""

import re
from collections.abc import Iterable
from pathlib import Path

from treebank_core.matching.slabs import Slab, Slabs
from treebank_core.waves.own_parameters import OwnParameters
from treebank_core.waves.zone_models import ZoneModels

from ..config.bank_rows import bank_file, read_bank, templates_of
from ..disk.spool import spans
from ..formats.binary_lists import rows_of_ours
from ..formats.header import Ignored
from ..system.progress import collected, say


class BankFile:
    """Anyone's bank. `first` lists its first slab, and has all that the file says of itself."""

    def __init__(self, target: Path, ignored: Ignored | None = None, own: OwnParameters | None = None) -> None:
        self._path, self._ignored, self._own = bank_file(target), ignored, own
        self._spans = spans(range(rows_of_ours(self._path)))
        self.first = read_bank(self._path, ignored, own, self._spans[0] if self._spans else None)

    def slabs(self, models: ZoneModels, template_model: str | None = None) -> tuple[Slabs, str]:
        """Check every row, and return the templates as `templates_of` does."""
        meanings: dict[range, str] = {}
        warnings: dict[range, list[str]] = {}

        def read(span: range) -> Slab:
            with collected() as warnings[span]:  # a slab may be read many times
                listing = read_bank(self._path, self._ignored, self._own, span) if span.start else self.first
                templates, meanings[span] = templates_of(listing, models, template_model)
                return templates, listing.template_ids()

        bank = Slabs(self._spans or [range(len(self.first.columns["mass1"]))], read)
        try:
            bank.chirp_masses  # noqa: B018 (this reads each slab)
        finally:
            for line in _once_each(warnings.items(), is_whole=len(bank.spans) == 1):
                say(line)
        first = bank.spans[0]
        return bank, f"in its first {len(first):,} rows " * (len(set(meanings.values())) > 1) + meanings[first]


def _once_each(warnings: Iterable[tuple[range, list[str]]], *, is_whole: bool) -> list[str]:
    """Give each warning for the first slab that has it. Those that differ only in their numbers count as one."""
    if is_whole:
        return [line for _, lines in warnings for line in lines]
    kinds: dict[str, list[tuple[range, str]]] = {}
    for span, lines in warnings:
        for line in lines:
            kinds.setdefault(re.sub(r"(?<!\w)\d[\d,.]*", "", line), []).append((span, line))
    return [
        f"{line} (in rows {span.start + 1:,} to {span.stop:,}{', and likewise in later rows' * bool(later)})"
        for (span, line), *later in kinds.values()
    ]
