"""The prior of PyCBC's ranking statistic: two files with a value for each row of the bank, whose ratio it takes."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from treebank_core.arrays import Array

from ..disk.writing import check_output, check_output_folder, replacing, write_failure
from ..errors import InputError
from .hdf import created
from .sniffing import opened_hdf

_FORMAT, _FORMAT_VERSION = "treebank prior for PyCBC", 1
_KINDS = ("signal", "template")


def prior_paths(folder: Path) -> list[Path]:
    """Return the file of the signals and that of the templates."""
    return [folder / f"{kind}-kde.hdf" for kind in _KINDS]


def check_prior_folder(folder: Path) -> None:
    """Refuse a folder that cannot be made, or in which the files would replace someone else's."""
    if folder.suffix.lower() in (".h5", ".hdf", ".hdf5") and not folder.is_dir():
        raise InputError(f"{folder} is named like a file, and --for pycbc writes two; give the name of a folder")
    check_output_folder(folder)
    if folder.is_dir():
        for path in prior_paths(folder):
            check_output(path, (".hdf",), _is_ours)


def write_prior(folder: Path, weights: Array, attributes: Mapping[str, str]) -> None:
    """Write both files, or neither. The weights are by row, and add up to one."""
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise write_failure(folder, error) from None
    uniform = np.full(len(weights), 1 / len(weights))
    with ExitStack() as stack:
        for kind, path, values in zip(_KINDS, prior_paths(folder), (weights, uniform), strict=True):
            with created(stack.enter_context(replacing(path))) as file:
                file["data_kde"] = values
                file.attrs.update(stat=f"{kind}-kde_file", format=_FORMAT, format_version=_FORMAT_VERSION, **attributes)


def _is_ours(path: Path) -> bool:
    with opened_hdf(path) as file:
        return bool(file.attrs["format"] == _FORMAT)
