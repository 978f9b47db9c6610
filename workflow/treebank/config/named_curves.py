"""The noise curves that have names: ours, and LALSimulation's formulas and tables."""

import re
from importlib.resources import files

import lal
import lalsimulation
import numpy as np

from treebank_core.arrays import Array

from ..disk.toml_tables import nearest, show
from ..errors import InputError

_PREFIX = "SimNoisePSD"
_FORMULA_RANGE = (1, 16384)  # Hz; all that a detector on the ground can hear
_TABLE_STEP = 1 / 32  # Hz; finer than any line in LALSimulation's tables
# The first and last rows of each table, in Hz. LALSimulation does not tell them, and its values do not show the last:
# it carries the last interval's slope on for ever. The first pattern that ends a name holds.
_TABLE_RANGES = {
    "GWINC": (9, 8192),
    "aLIGO.*P1200087": (9, 8000),
    "AdV.*P1200087": (10, 10000),
    "P1600143|T1800042|T1800044|AdVO4IntermediateT1800545": (5, 5000),
    "KAGRA.*T1600593": (1.0023052, 10000),
    "KAGRA.*T1800545": (1, 10000),
    "AdV(O3Low|O4)T1800545": (10, 10000),
    "aLIGO140MpcT1800545": (10.25, 5000),
    "aLIGO(175Mpc|O3Low)T1800545": (9, 4995.378),
}


def model_name(typed: str) -> str:
    """Return a curve's name as properly spelt."""
    names = ["O4"] + [
        name.removeprefix(_PREFIX)
        for name in dir(lalsimulation)
        if name.startswith(_PREFIX) and not name.endswith("Ptr") and name not in (_PREFIX, f"{_PREFIX}FromFile")
    ]
    wanted = typed.strip().lower().removeprefix(_PREFIX.lower())
    for name in names:
        if name.lower() == wanted:
            return name
    guess = nearest(wanted, names)
    fix = f'did you mean "{guess}"?' if guess else 'give "O4" or a LALSimulation name, or use noise.file for a path'
    raise InputError(f"noise.model is {show(typed)}, which is not a known curve; {fix}")


def named_curve(name: str) -> tuple[Array, Array]:
    """Return rising frequencies over a curve's whole range, and the PSD at each."""
    if name == "O4":
        frequency, psd = np.loadtxt(files("treebank").joinpath("data/o4_psd.txt").read_text().splitlines()).T
        return frequency, psd
    if hasattr(lalsimulation, f"{_PREFIX}{name}Ptr"):
        frequency, function = np.geomspace(*_FORMULA_RANGE, 8192), getattr(lalsimulation, _PREFIX + name)
        return frequency, np.array([function(value) for value in frequency])
    try:
        known = (ends for pattern, ends in _TABLE_RANGES.items() if re.search(f"({pattern})$", name))
        low, high = next(known, None) or _evident_range(name)
        frequency, psd = _sampled(name, low, high)
    except (RuntimeError, TypeError):
        raise InputError(
            f'noise.model is "{name}", which LALSimulation cannot make here; give another model, or noise.file'
        ) from None
    inside = (frequency > low) & (frequency < high)
    ends = np.exp(np.interp([low, high], frequency, np.log(psd)))  # as LALSimulation interpolates
    return np.r_[low, frequency[inside], high], np.r_[ends[0], psd[inside], ends[1]]


def _sampled(name: str, low: float, high: float) -> tuple[Array, Array]:
    """Return a table at even steps that span a range. With `low` zero, they begin about where the table does."""
    series = lal.CreateREAL8FrequencySeries(
        name, 0, 0.0, _TABLE_STEP, lal.DimensionlessUnit, int(high / _TABLE_STEP) + 3
    )
    getattr(lalsimulation, _PREFIX + name)(series, low)
    psd = np.array(series.data.data)
    rows = np.flatnonzero((psd > 0) & np.isfinite(psd))
    return _TABLE_STEP * rows, psd[rows]


def _evident_range(name: str) -> tuple[float, float]:
    """Return a range that is surely within a table of a later LALSimulation: it ends at the last bend."""
    frequency, psd = _sampled(name, 0.0, 2 * _FORMULA_RANGE[1])
    bends = np.flatnonzero(np.abs(np.diff(np.log(psd), 2)) > 1e-8)  # far above rounding
    return float(frequency[1]), float(frequency[bends.max(initial=2)])
