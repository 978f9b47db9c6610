"""`validate --out` and `coverage.csv`: a row for each signal, with its best template."""

import csv
from collections.abc import Mapping
from pathlib import Path

from treebank_core.arrays import Array
from treebank_core.matching.recovered_snr import Recovered
from treebank_core.space.binaries import Binaries
from treebank_core.space.parameters import BASIC

from ..disk.writing import check_output, replacing
from ..errors import InputError

_SCORES = ("fitting_factor", "template_id", "snr_in_band", "snr_at_1_gpc", *(f"template_{name}" for name in BASIC))
SCORE_COLUMNS = (*_SCORES, "recovered", "recovered_by", "arrival")
_CHUNK = 20_000  # rows


def check_scores_path(path: Path, inputs: Mapping[str, Path | None]) -> None:
    """Refuse a path that cannot be written, or that holds anything but earlier scores which this command can spare."""
    check_output(path, [".csv"], _is_scores)
    for role, other in inputs.items():
        if other and other.exists() and path.exists() and path.samefile(other):
            raise InputError(f"{path} is also {role}; give --out another name")


def write_scores(
    path: Path, signals: Binaries, recovery: Recovered, templates: Binaries, template_id: Array, **labels: Array
) -> None:
    """Write every digit, whole or not at all.

    `templates` and `template_id` are the whole bank's. Any `labels` are further columns, which come last.
    """
    best = templates[recovery.template]
    scores = (recovery.fitting_factor, template_id[recovery.template], recovery.snr_in_band, recovery.loudness)
    columns = signals.columns | dict(zip(_SCORES, (*scores, *map(best.column, BASIC)), strict=True))
    columns |= {"recovered": recovery.recovered, "recovered_by": template_id[recovery.recovered_by]}
    columns |= ({"arrival": recovery.arrival} if recovery.arrival.any() else {}) | labels
    with replacing(path) as partial, partial.open("w", encoding="ascii", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(columns)
        for start in range(0, len(signals), _CHUNK):
            table.writerows(zip(*(column[start : start + _CHUNK].tolist() for column in columns.values()), strict=True))


def _is_scores(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.readline(4096)
    return ",".join(_SCORES).encode() in header and b",population" not in header  # which is a build's coverage.csv
