"""A finished run's bank, or half of it, in a pipeline's format."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from treebank_core.arrays import Array
from treebank_core.derived.halves import left_by_matches, left_leaves
from treebank_core.space.binaries import chirp_mass
from treebank_core.waves.band import out_to_the_ends

from ..config.problem import waveform_failures
from ..disk.sorting import Sorted, keyed
from ..disk.spool import Columns, Spool, length, spans, taken
from ..disk.writing import check_output
from ..errors import InputError
from ..formats import csv, hdf, ligolw
from ..formats.sniffing import file_format, opened_hdf
from ..run.store import RunFolder, finished_run, run_of
from ..system.progress import showing
from . import room
from .compressing import Reader, Tally, compressing
from .parts import dealt, part_path, replacing_parts
from .splitter import Advice, advice

_HDF, _XML = (".hdf", ".h5", ".hdf5"), (".xml", ".xml.gz")
_PROVENANCE = ("format_version", "config", "versions", "noise_checksum", "bank_checksum")


@dataclass(frozen=True)
class Exported:
    """What was written."""

    paths: list[Path]
    templates: int
    whole: int  # the templates in the run's bank
    split_checksum: str | None  # the same for two halves that belong together
    waveforms: Tally | None  # if they were compressed
    advice: Advice | None  # for XML


def export(
    folder: Path,
    path: Path,
    half: str | None = None,
    *,
    parts: int | None = None,
    tolerance: float | None = None,
    workers: int = 1,
    memory_gb: float | None = None,
) -> Exported:
    """Write a run's bank, or its "left" or "right" half, in the format that the path names.

    HDF5 can be written in `parts`, and with waveforms that are compressed to a `tolerance`. The bank is read a
    piece at a time, except for XML and to halve an optimized one, which `memory_gb` can allow at any size.
    """
    _check_room(folder, path, half, memory_gb)
    run = finished_run(folder)
    suffix = _checked_suffix(path, parts, tolerance)
    summary = run.read_summary()
    templates = summary["templates"]
    attributes: dict[str, Any] = {name: summary[name] for name in _PROVENANCE} | {"export": half or "whole"}
    if not half and not parts and summary["coverage"] and suffix in _HDF:
        attributes["coverage"] = summary["coverage"]
    read: Reader = partial(_read, run)
    wanted = np.broadcast_to(True, templates)
    if half:
        left = _left_half(run, templates)
        split = hashlib.sha256(summary["bank_checksum"].encode() + left.tobytes())
        attributes["split_checksum"] = split.hexdigest()[:12]
        wanted = left == (half == "left")
    templates = int(np.count_nonzero(wanted))
    sizes = list(map(len, dealt(templates, parts or 1)))
    if half or parts:
        pieces: Iterable[Columns] = (
            taken(read(span), wanted[span.start : span.stop]) for span in spans(range(len(wanted)))
        )
        if parts and run.config.bank.keep_rows:
            pieces = _by_chirp_mass(path.parent, pieces)
        read = Spool(path.parent, _part_by_part(path.parent, pieces, sizes) if parts else pieces).read
    paths, waveforms, options = [path], None, None
    if suffix in _HDF:
        files = [range(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        paths = [part_path(path, number) for number in range(parts)] if parts else paths
        labels = [attributes | ({"part": number, "parts": parts} if parts else {}) for number in range(len(files))]
        with replacing_parts(path, paths) as stand_in:
            if tolerance is None:
                for each, rows, label in zip(paths, files, labels, strict=True):
                    with hdf.created(stand_in(each)) as file:
                        hdf.write_rows(file, map(read, spans(rows)), len(rows))
                        hdf.describe(file, label)
            else:
                # A kept template may reach beyond the config's band.
                model = out_to_the_ends(run.problem.model, run.problem.whole_noise)
                with compressing(model, read, files, tolerance, workers) as compressor:
                    for each, rows, label in zip(paths, files, labels, strict=True):
                        compressor.write(stand_in(each), rows, label)
                waveforms = compressor.tally
    elif suffix in _XML:
        columns = read(range(templates))
        options = advice(columns, run.config.waveform.f_low, run.config.waveform.max_duration)
        ligolw.write_xml(path, columns, attributes, compress=suffix.endswith(".gz"))
    else:
        csv.write_csv(path, map(read, spans(range(templates))))
    return Exported(paths, templates, summary["templates"], attributes.get("split_checksum"), waveforms, options)


def _check_room(folder: Path, path: Path, half: str | None, memory_gb: float | None) -> None:
    run = run_of(folder)
    if path.name.lower().endswith(_XML):
        if not half:  # no two templates have the same id
            ligolw.check_ids(path, run.read_summary().get("templates", 0) - 1)
        room.XML.check(run.path, memory_gb)
    if half and run.config.bank.placement == "optimized":
        room.HALVES.check(run.path, memory_gb)


def _checked_suffix(path: Path, parts: int | None, tolerance: float | None) -> str:
    if (parts or tolerance is not None) and path.suffix.lower() not in _HDF:
        option = "--compress" if tolerance is not None else "--parts"
        raise InputError(f"{option} is for PyCBC's HDF5 bank, which {path} is not; give a name that ends in .hdf")
    if not parts:
        return check_output(path, (*_HDF, *_XML, ".csv"), _is_export)
    for number in range(parts):
        check_output(part_path(path, number), _HDF, _is_export)
    return path.suffix.lower()


def _read(run: RunFolder, rows: range) -> Columns:
    columns = hdf.read_columns(run.bank, rows=slice(rows.start, rows.stop, rows.step))
    # A bank of format 1 does not say where its templates end.
    columns.setdefault("f_final", np.full(len(rows), float(run.config.waveform.f_high)))
    return columns


def _numbered(pieces: Iterable[Columns]) -> Iterator[tuple[Columns, Array]]:
    start = 0
    for piece in pieces:
        yield piece, start + np.arange(length(piece))
        start += length(piece)


def _by_chirp_mass(scratch: Path, pieces: Iterable[Columns]) -> Iterator[Columns]:
    with_keys = (keyed(piece, chirp_mass(piece["mass1"], piece["mass2"]), rows) for piece, rows in _numbered(pieces))
    return Sorted(scratch, with_keys).drain()


def _part_by_part(scratch: Path, pieces: Iterable[Columns], sizes: list[int]) -> Iterator[Columns]:
    """Yield the rows that are `dealt` to the first part, then those of the second, and so on."""
    starts, parts = np.cumsum([0, *sizes]), len(sizes)
    with_keys = (keyed(piece, starts[rows % parts] + rows // parts, rows) for piece, rows in _numbered(pieces))
    return Sorted(scratch, with_keys).drain()


def _left_half(run: RunFolder, count: int) -> Array:
    if count < 2:
        raise InputError(f"{run.bank} has one template, which cannot be halved; export it without --half")
    problem, bank = run.problem, run.config.bank
    if bank.placement == "centers":
        paths = (
            hdf.read_columns(run.bank, ["cell_path"], slice(span.start, span.stop)) for span in spans(range(count))
        )
        left = np.concatenate([left_leaves(piece["cell_path"]) for piece in paths])
        if left.any() and not left.all():
            return left
    templates = hdf.read_templates(run.bank, problem.model)
    # One thread, so that both halves' commands add in the same order.
    with showing("halving", 1.0) as progress, threadpool_limits(1), waveform_failures():
        return left_by_matches(problem.model, problem.region, templates, bank.minimal_match, progress.advance)


def _is_export(path: Path) -> bool:
    if file_format(path) == "hdf":
        with opened_hdf(path) as file:
            return "export" in file.attrs and "bank_checksum" in file.attrs
    return csv.is_export(path) or ligolw.is_export(path)
