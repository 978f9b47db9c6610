"""The mass model of GstLAL and SGNL: ln P(template | signal) as a piecewise cubic in SNR for each template."""

from collections.abc import Mapping
from pathlib import Path

import h5py

from treebank_core.arrays import Array
from treebank_core.weights.snr_spline import SnrSpline

from ..disk.writing import check_output, replacing
from .sniffing import opened_hdf

_FORMAT, _FORMAT_VERSION = "treebank mass model", 1


def check_mass_model_path(path: Path) -> None:
    """Refuse a path that is not a new HDF5 file or an earlier mass model of ours."""
    check_output(path, (".h5", ".hdf", ".hdf5"), _is_ours)


def write_mass_model(path: Path, template_id: Array, spline: SnrSpline, attributes: Mapping[str, str]) -> None:
    """Write the file, whole or not at all."""
    with replacing(path) as partial, partial.open("w+b") as stream, h5py.File(stream, "w") as file:
        file["template_id"], file["SNR"], file["coefficients"] = template_id, spline.snr, spline.coefficients
        file.attrs.update({"format": _FORMAT, "format_version": _FORMAT_VERSION, **attributes})


def _is_ours(path: Path) -> bool:
    with opened_hdf(path) as file:
        return bool(file.attrs["format"] == _FORMAT)
