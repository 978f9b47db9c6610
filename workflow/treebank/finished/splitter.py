"""The options with which GstLAL and SGNL make the templates of an XML bank, whose model and band they do not read."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.binaries import chirp_mass
from treebank_core.waves.models import PYCBC_MODELS

# The models that the SVD builders of gstlal-inspiral 1.11 and SGNL 0.2.2 take.
_OF_BOTH = {
    "TaylorF2", "TaylorF2RedSpin", "TaylorF2RedSpinTidal", "IMRPhenomC", "SEOBNRv4_ROM", "SEOBNRv2_ROM_DoubleSpin",
    "EOBNRv2", "TaylorT1", "TaylorT2", "TaylorT3", "TaylorT4",
}  # fmt: skip
MODELS = {"GstLAL": _OF_BOTH, "SGNL": _OF_BOTH | {"IMRPhenomD"}}

# The splitter fails if a part has under half of --n templates, and may give one half as many again.
# By default the SVD builder takes 512 at most.
_PART = 340
# Parts are made smaller, by up to this factor, until those across an edge give at most this share a wrong model.
_SMALLER, _ACROSS_AN_EDGE = 4, 0.01
_MOST_RANGES = 12  # of chirp mass, in one command
_HEAVIEST = 1000.0  # the usual end of the last range


@dataclass(frozen=True)
class Advice:
    """Options for the two programs that prepare a bank, and what they cannot do for this one."""

    splitter: str
    svd_builder: str
    warnings: list[str]


def advice(columns: Mapping[str, Array], f_low: float, max_duration: float | None) -> Advice:
    """Return the options for the rows of a bank whose config has this start and this limit."""
    typed, model_of_row = np.unique(columns["approximant"], return_inverse=True)
    names, merged = np.unique([PYCBC_MODELS.get(name, name) for name in typed.astype(str)], return_inverse=True)
    chirp = chirp_mass(columns["mass1"], columns["mass2"])
    order = np.argsort(chirp, kind="stable")
    chirp, wanted = chirp[order], merged[model_of_row[order]]
    starts, given = _ranges(wanted)
    edges = ["0", *(_between(chirp[at - 1], chirp[at]) for at in starts[1:]), f"{max(_HEAVIEST, 2 * chirp[-1]):.0f}"]
    models = [f"--approximant {low}:{high}:{names[at]}" for (low, high), at in zip(pairwise(edges), given, strict=True)]

    warnings = [line for name in names if (line := _refusal(str(name)))]
    by_range = np.repeat(given, np.diff([*starts, len(chirp)]))
    size, wrong = _part_size(by_range, wanted)
    if (by_range != wanted).any():
        warnings.append(
            f"the splitter chooses a model by chirp mass alone, and this bank's {' and '.join(names)} overlap in it. "
            f"The options above give {wrong:,} of the templates another model than their own, and the coverage was not "
            "measured for that; build with zones of chirp_mass, or with one model"
        )
    elif wrong:
        warnings.append(
            f"the splitter gives each part the model of its lightest template, so the options above give {wrong:,} of "
            "the templates another model than their own; if that matters, build a bank for each model"
        )
    # The SVD builder raises the start for itself, if it is given the limit.
    limit, f_final = f" --max-duration {max_duration:.10g}" if max_duration else "", float(columns["f_final"].max())
    f_low = min(float(columns["f_lower"].min()), f_low if limit else np.inf)
    if not limit and np.ptp(columns["f_lower"]):
        warnings.append(
            f"the templates start at up to {columns['f_lower'].max():.4g} Hz, but GstLAL and SGNL start them all at "
            f"{f_low:.4g} Hz, and the coverage was not measured for that"
        )
    if np.ptp(columns["f_final"]):
        warnings.append(
            f"some templates end at {columns['f_final'].min():.4g} Hz, but GstLAL and SGNL end them all at "
            f"{f_final:.4g} Hz, and the coverage was not measured for that"
        )
    splitter = f"{' '.join(models)} --f-low {f_low:.10g} --f-final {f_final:.10g} --n {size}"
    return Advice(splitter, f"--flow {f_low:.10g}{limit}", warnings)


def _refusal(name: str) -> str | None:
    unable = [search for search, models in MODELS.items() if name not in models]
    if not unable:
        return None
    return (
        f"{' and '.join(unable)} cannot make {name}{', though SGNL can' * (len(unable) == 1)}. Both take TaylorF2 and "
        "SEOBNRv4_ROM, and SGNL takes IMRPhenomD. Build with one that your search takes, or give the splitter one and "
        "measure what that costs with `treebank validate --template-model`"
    )


def _ranges(wanted: Array) -> tuple[Array, Array]:
    """Return the first row and the model of each range, given each row's model in order of chirp mass.

    If the models are mingled, each gets one range at most, with the edges that put the fewest rows on the wrong side.
    """
    starts = np.flatnonzero(np.diff(wanted, prepend=-1))
    if len(starts) <= _MOST_RANGES:
        return starts, wanted[starts]
    models = np.array(sorted(set(wanted[starts]), key=lambda model: np.median(np.flatnonzero(wanted == model))))
    gains = (np.cumsum((wanted == light).astype(int) - (wanted == heavy)) for light, heavy in pairwise(models))
    starts = np.maximum.accumulate(np.array([0, *(gain.argmax() + 1 for gain in gains)]))
    used = np.diff([*starts, len(wanted)]) > 0
    return starts[used], models[used]


def _part_size(by_range: Array, wanted: Array) -> tuple[int, int]:
    """Return a size of parts with which few rows get a wrong model, and how many do.

    The splitter rounds the number of parts and makes them even. Each takes the model of its first row's range.
    """
    count, largest = len(wanted), min(_PART, len(wanted))
    allowed, tried = np.count_nonzero(by_range != wanted) + _ACROSS_AN_EDGE * count, []
    for size in range(largest, largest // _SMALLER, -1):
        parts = round(count / size)
        edges = np.rint(np.arange(parts + 1) * (count / parts)).astype(int)
        tried.append((size, int(np.count_nonzero(by_range[edges[:-1]].repeat(np.diff(edges)) != wanted))))
        if tried[-1][1] <= allowed:
            break
    return min(tried, key=lambda pair: pair[1])


def _between(low: float, high: float) -> str:
    """Return the shortest number in the middle half of a gap."""
    middle = (low + high) / 2
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return str(next(edge for edge in rounded if abs(edge - middle) <= (high - low) / 4)).removesuffix(".0")
