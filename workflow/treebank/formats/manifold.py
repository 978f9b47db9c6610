"""sgn-manifold's bank, as `sgn_manifold.sources.cbc.Bank.load` of version 0.6 reads it: cells, each with a metric.

It leaves out the index by chirp mass, which the loader then makes.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.region import Region
from treebank_core.waves.waveform import SignalModel

from ..disk.writing import check_output, replacing
from .hdf import created
from .sniffing import opened_hdf

_FORMAT, _FORMAT_VERSION = "treebank seed for sgn-manifold", 1
_MOST_SPIN = 0.997  # its coordinates warn of more
_DEAF = 1e20  # times the greatest finite PSD. It takes the logarithm, so infinity will not do
_RANGES = {"m1": "mass1", "m2": "mass2", "M": "total_mass", "mc": "chirp_mass", "q": "mass_ratio"}


@dataclass(frozen=True)
class Seed:
    """Cells in log10 mass1, log10 mass2 and chi_eff, or in the first two alone if nothing spins."""

    template_id: Array
    low: Array  # (N, 3) or (N, 2)
    high: Array
    metric: Array  # at each cell's center


def check_seed_path(path: Path) -> None:
    """Refuse a path that is not a new HDF5 file or an earlier seed of ours."""
    check_output(path, (".h5", ".hdf", ".hdf5"), _is_ours)


def is_seed(file: h5py.File) -> bool:
    """Tell whether treebank wrote a file for sgn-manifold."""
    return str(file.attrs.get("format")) == _FORMAT


def write_seed(path: Path, seed: Seed, model: SignalModel, region: Region, attributes: Mapping[str, str]) -> None:
    """Write the file, whole or not at all. The model's noise curve should reach beyond its band."""
    envelope = np.column_stack([seed.low.min(axis=0), seed.high.max(axis=0)])
    bounds, coordinates = {"m1": 10 ** envelope[0], "m2": 10 ** envelope[1]}, "log10m1_log10m2"
    if len(envelope) == 3:
        bounds |= dict.fromkeys(("S1z", "S2z"), envelope[2].clip(-_MOST_SPIN, _MOST_SPIN))
        coordinates += "_chi"
    constraints = {theirs: getattr(region, ours) for theirs, ours in _RANGES.items()}
    constraints |= {"chi": region.bh_spin, "ns-mass": (0.0, region.ns_max_mass), "ns-s1z": region.ns_spin}
    with replacing(path) as partial, created(partial) as file:
        file.update(ids=seed.template_id, mins=seed.low, maxes=seed.high, gs=seed.metric)
        file.update(dict.fromkeys(("lefts", "rights"), np.zeros(len(seed.low), bool)))
        file.create_group("constraint_sets/default").update(constraints)
        file.create_group(f"metric/coord_func/{coordinates}").update(bounds)
        file["metric"].update(
            psd=_series(model),
            flow=float(model.f_low),
            fhigh=float(model.f_high),
            approximant=model.approximant,
            max_duration=float(model.max_duration or np.inf),
        )
        file.attrs.update(format=_FORMAT, format_version=_FORMAT_VERSION, **attributes)


def _series(model: SignalModel) -> Array:
    """Return the noise curve as its record of a LAL frequency series, in the steps of 1 Hz that it uses."""
    frequency = np.arange(2 ** np.ceil(np.log2(max(model.f_high, 1))) + 1)
    psd = model.noise.at(frequency.clip(model.noise.frequency[0], model.noise.frequency[-1]))
    psd = np.minimum(psd, _DEAF * model.noise.psd[np.isfinite(model.noise.psd)].max())
    fields = {
        "__type__": ("S8", "r8f"),
        "name": ("S256", "psd"),
        "epoch": ([("s", "i4"), ("ns", "i4")], (0, 0)),
        "f0": ("f8", 0.0),
        "deltaF": ("f8", 1.0),
        "sampleUnits": ("S256", "s strain^2"),
        "length": ("i8", len(psd)),
        "data": (("f8", len(psd)), psd),
    }
    return np.array(tuple(value for _, value in fields.values()), [(name, kind) for name, (kind, _) in fields.items()])


def _is_ours(path: Path) -> bool:
    with opened_hdf(path) as file:
        return is_seed(file)
