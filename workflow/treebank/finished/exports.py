"""A finished run's bank, or half of it, in a pipeline's format."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from treebank_core.arrays import Array
from treebank_core.derived.halves import left_by_matches, left_leaves

from ..config.problem import waveform_failures
from ..disk.writing import check_output
from ..errors import InputError
from ..formats import csv, hdf, ligolw
from ..formats.sniffing import file_format, opened_hdf
from ..run.store import RunFolder, finished_run
from ..system.progress import showing

_HDF, _XML = (".hdf", ".h5", ".hdf5"), (".xml", ".xml.gz")
_PROVENANCE = ("format_version", "config", "versions", "noise_checksum", "bank_checksum")


@dataclass(frozen=True)
class Exported:
    """What was written."""

    templates: int
    whole: int  # the templates in the run's bank
    split_checksum: str | None  # the same for two halves that belong together


def export(folder: Path, path: Path, half: str | None = None) -> Exported:
    """Write a run's bank, or its "left" or "right" half, in the format that the path names."""
    run = finished_run(folder)
    suffix = check_output(path, (*_HDF, *_XML, ".csv"), _is_export)
    columns = hdf.read_columns(run.bank)
    # A bank of format 1 does not say where its templates end.
    columns.setdefault("f_final", np.full(len(columns["template_id"]), float(run.config.waveform.f_high)))
    summary = run.read_summary()
    attributes: dict[str, Any] = {name: summary[name] for name in _PROVENANCE} | {"export": half or "whole"}
    if not half and summary["coverage"] and suffix in _HDF:
        attributes["coverage"] = summary["coverage"]
    if half:
        left = _left_half(run, columns)
        split = hashlib.sha256(summary["bank_checksum"].encode() + left.tobytes())
        attributes["split_checksum"] = split.hexdigest()[:12]
        columns = {name: column[left == (half == "left")] for name, column in columns.items()}
    if suffix in _HDF:
        hdf.write_hdf(path, columns, attributes)
    elif suffix in _XML:
        ligolw.write_xml(path, columns, attributes, compress=suffix.endswith(".gz"))
    else:
        csv.write_csv(path, columns)
    return Exported(len(columns["template_id"]), summary["templates"], attributes.get("split_checksum"))


def _left_half(run: RunFolder, columns: dict[str, Array]) -> Array:
    if len(columns["template_id"]) < 2:
        raise InputError(f"{run.bank} has one template, which cannot be halved; export it without --half")
    problem, bank = run.problem, run.config.bank
    if bank.placement == "centers":
        left = left_leaves(columns["cell_path"])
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
