"""The rows of `bank.hdf`: the kept templates as they were and the new ones, each with its id, hash and cell."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike

from treebank_core.arrays import Array
from treebank_core.matching.slabs import Slab, Slabs
from treebank_core.space.binaries import Binaries
from treebank_core.space.digests import digests
from treebank_core.waves.duration import made_positive, pycbc_durations
from treebank_core.waves.pycbc_calls import seconds_to_merger
from treebank_core.waves.templates import Templates

from ..config.given import NO_ID
from ..config.problem import Problem
from ..disk.sorting import repeats
from ..disk.spool import Columns, Spool, in_pieces, spans
from ..formats.hdf import fixed_columns, write_rows
from ..system.interrupts import held_back
from .cells import Piece, Placed
from .merge import Merged
from .records import from_arrays, to_arrays

_ID = "id"  # a column beside those of `Placed`


class Rows:
    """Writes a merged bank, a piece at a time, and then has it ready to be searched."""

    def __init__(self, problem: Problem, merged: Merged, scratch: Path) -> None:
        self._problem, self._merged, self._placed = problem, merged, Spool(scratch)
        kept = problem.given.kept
        self._kept = kept.templates(problem.model)
        self._made = {*problem.models.named, *self._kept.approximant.tolist()}
        new = self._completed(merged.examples)
        self._parameters = list((Binaries.join(kept.binaries, new).trimmed() if len(kept) else new).columns)
        self._next_id = int(kept.template_id.max(initial=NO_ID)) + 1
        self.not_positive = 0  # for how many templates PyCBC has no positive duration

    def write(self, file: h5py.File) -> None:
        """Write every dataset."""
        pieces = (self._columns(from_arrays(Piece, arrays)) for arrays in in_pieces(self._merged.rows.drain()))
        write_rows(file, pieces, len(self._merged.rows))
        self._part_equal_hashes(file)

    def slabs(self) -> Slabs:
        """Return the rows that were written, as the tasks have matched them."""
        return Slabs(spans(range(len(self._placed))), self._slab)

    def _slab(self, rows: range) -> Slab:
        arrays = self._placed.read(rows)
        placed = from_arrays(Placed, arrays)
        is_kept = placed.number < len(self._kept)
        new = placed[~is_kept]
        both = self._kept.select(placed.number[is_kept]), self._problem.models.templates(new.binaries, new.f_lower)
        return Templates.join(*both).select(np.argsort(np.argsort(~is_kept, kind="stable"))), arrays[_ID]

    def _completed(self, binaries: Binaries) -> Binaries:
        """Give new templates the columns that the models need for any new one in the bank."""
        model, examples = self._problem.model, self._merged.examples
        given = Binaries.join(examples, binaries)
        new = model.completed(given)
        for other in self._problem.models.named.values():  # a zone's model may need a column that the others do not
            new = new if other is model else new.changed(**other.completed(given).columns)
        return new[len(examples) :]

    def _columns(self, piece: Piece) -> Columns:
        """Return the datasets of the next piece."""
        problem, placed = self._problem, piece.placed
        model, kept = problem.model, problem.given.kept
        is_new = placed.number >= len(kept)
        new, old = self._completed(placed.binaries[is_new]), placed.number[~is_new]

        def column(of_kept: Array, of_new: ArrayLike) -> Array:
            values = np.empty(len(is_new), of_kept.dtype)
            values[~is_new], values[is_new] = of_kept[old], np.asarray(of_new, of_kept.dtype)
            return values

        binaries = Binaries({name: column(kept.binaries.column(name), new.column(name)) for name in self._parameters})
        # PyCBC cuts an approximant from its command line to the stored width, so the names leave room.
        names = problem.models.approximants(new) if problem.models.zones else model.approximant
        approximant, template_id = column(kept.approximant, names), column(kept.template_id, NO_ID)
        unnamed = np.flatnonzero(template_id == NO_ID)
        template_id[unnamed] = self._next_id + np.arange(len(unnamed))
        self._next_id += len(unnamed)
        self._placed.add(to_arrays(placed) | {_ID: template_id})
        stored = column(kept.template_hash, 0)
        return {
            **binaries.columns,
            **fixed_columns(problem.own, len(binaries)),
            "f_lower": placed.f_lower,
            "f_final": column(kept.f_final, model.f_high),
            "approximant": approximant,
            "template_duration": self._durations(binaries, placed.f_lower, approximant, kept.approximant[old]),
            "template_hash": np.where(stored != 0, stored, digests(binaries.table())),
            "template_id": template_id,
            "cell_min": piece.bounds[:, 0],
            "cell_max": piece.bounds[:, 1],
            "cell_path": piece.path,
        }

    def _durations(self, binaries: Binaries, f_lower: Array, approximant: Array, of_kept: Array) -> Array:
        seconds, names = np.empty(len(binaries)), {*map(str.encode, self._problem.models.named), *of_kept.tolist()}
        for name in names:
            rows = np.flatnonzero(approximant == name) if len(names) > 1 else slice(None)
            own, some = replace(self._problem.model, approximant=name.decode()), (binaries[rows], f_lower[rows])
            if not len(some[0]):
                continue
            if own.approximant not in self._made:  # a kept row may name a model that cannot be made here
                signed = pycbc_durations(own.approximant, *some)
            else:
                signed = own.for_each(seconds_to_merger, *some) if own.is_in_time else own.signed_durations(*some)
                self.not_positive += int(np.sum(signed <= 0)) * own.is_timed_by_pycbc(some[0])
            seconds[rows] = made_positive(own.approximant, signed, *some)
        return seconds

    def _part_equal_hashes(self, file: h5py.File) -> None:
        """Give a row a hash of its id too, if another row has its hash. One that was stored has the first claim."""
        count, with_hash = len(self._placed), np.flatnonzero(self._problem.given.kept.template_hash)

        def claims(span: range) -> tuple[Array, Array]:
            is_stored = np.isin(self._placed.read(span)["number"], with_hash)
            with held_back():
                hashes = file["template_hash"][span.start : span.stop]
            return np.arange(span.start, span.stop) + count * ~is_stored, hashes[:, None]

        rows = repeats(self._placed.folder, map(claims, spans(range(count)))) % count
        for span in spans(range(count)):
            if len(own := rows[(span.start <= rows) & (rows < span.stop)] - span.start):
                part = slice(span.start, span.stop)
                with held_back():
                    hashes = file["template_hash"][part]
                    values = [file[name][part][own] for name in (*self._parameters, "template_id")]
                    hashes[own] = digests(np.column_stack(values))
                    file["template_hash"][part] = hashes
