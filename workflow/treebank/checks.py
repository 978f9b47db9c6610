"""Checks of a config that take physics: is anything left of the region, and can its waveforms be made?"""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO

import lalsimulation
import numpy as np

from treebank_core.boxes import root_bounds, shrink
from treebank_core.coordinates import SOLAR_MASS_SECONDS, chirp_time
from treebank_core.pieces import chirp_mass_range, corner_binaries, pieces
from treebank_core.region import Region
from treebank_core.waveform import SignalModel, WaveformError

from .config import NARROWEST_BAND
from .errors import InputError
from .progress import say
from .settings import nearest, show

MOST_MASS_RATIO = 1000  # IMRPhenomX's own limit, and far past where any model is calibrated
_TESTED = ("IMRPhenomD", "IMRPhenomXAS", "TaylorF2")
_USUAL = '"IMRPhenomD", "IMRPhenomXAS" or "TaylorF2"'


def approximant_name(typed: str) -> str:
    """Return LALSimulation's spelling of an approximant."""
    names = [
        name
        for name, value in vars(lalsimulation).items()
        if type(value) is int and 0 <= value < lalsimulation.NumApproximants and _is_approximant(name, value)
    ]
    for name in names:
        if name.lower() == typed.strip().lower():
            return name
    guess = nearest(typed, names)
    fix = f'did you mean "{guess}"?' if guess else f"give one such as {_USUAL}"
    raise InputError(f"waveform.approximant is {show(typed)}, which LALSimulation does not have; {fix}")


def _is_approximant(name: str, value: int) -> bool:
    implemented = (
        lalsimulation.SimInspiralImplementedFDApproximants,
        lalsimulation.SimInspiralImplementedTDApproximants,
    )
    return any(has(value) for has in implemented) and lalsimulation.SimInspiralGetStringFromApproximant(value) == name


def check_region(region: Region) -> None:
    """Refuse a region that is empty, or too extreme, naming the cut that makes it so."""
    uncut = Region(region.mass1, region.mass2)
    if not _has_room(uncut):
        raise InputError(
            f"region.mass1 is {show(region.mass1)} and region.mass2 is {show(region.mass2)}, which leaves nothing: "
            "mass1 is the heavier body; swap the two ranges, or widen them"
        )
    for key in ("mass_ratio", "total_mass", "chirp_mass"):
        before, uncut = uncut, replace(uncut, **{key: getattr(region, key)})
        if not _has_room(uncut):
            mass1, mass2 = corner_binaries(before)[:, :2].T
            values = {
                "mass_ratio": mass1 / mass2,
                "total_mass": mass1 + mass2,
                "chirp_mass": chirp_mass_range(before),
            }
            raise InputError(
                f"region.{key} is {show(getattr(region, key))}, which leaves nothing: the other cuts allow "
                f"{np.min(values[key]):.4g} to {np.max(values[key]):.4g}; widen it to overlap that, or remove it"
            )
    for piece in pieces(region):
        for body, masses in enumerate((piece.region.mass1, piece.region.mass2)):
            if piece.spins[body, 0] > piece.spins[body, 1]:
                key, kind = (
                    f"spin{body + 1}",
                    "ns_spin" if masses[0] < region.ns_max_mass and region.ns_spin != region.bh_spin else "bh_spin",
                )
                raise InputError(
                    f"region.{key} is {show(getattr(region, key))}, which leaves nothing of region.{kind}, "
                    f"{show(getattr(region, kind))}; {key} only narrows that range, so make the two overlap"
                )
    corners = corner_binaries(region)
    if (ratio := np.max(corners[:, 0] / corners[:, 1])) > MOST_MASS_RATIO * (1 + 1e-9):
        raise InputError(
            f"region.mass1 and region.mass2 reach a mass ratio of {ratio:.5g}, past the limit of {MOST_MASS_RATIO}; "
            "add a cut such as region.mass_ratio = [1, 100]"
        )


def warn_of_surprises(region: Region, model: SignalModel) -> None:
    """Point out settings that are valid but may not do what was meant."""
    for body, (low, high) in enumerate((region.spin1, region.spin2)):
        narrowed = (low, high) != Region.spin1 and low < high
        if narrowed and not any(piece.free[2 + body] for piece in pieces(region)):
            say(
                f"warning: region.spin{body + 1} only narrows region.bh_spin and region.ns_spin, which leave that body "
                "a single spin; widen those if it should have a range"
            )
    if model.approximant not in _TESTED:
        say(
            f"warning: treebank is tested with {_USUAL}, not with {model.approximant}. It uses only the face-on plus "
            "polarization, and with higher modes or precession its estimates can be a thousand times too large"
        )
    isco = 1 / (6**1.5 * np.pi * SOLAR_MASS_SECONDS * corner_binaries(region)[:, :2].sum(axis=1).max())
    if model.approximant == "TaylorF2" and isco < model.f_high:
        say(
            f"warning: TaylorF2 runs to waveform.f_high, {model.f_high:g} Hz, but PyCBC ends it at the innermost "
            f"stable orbit, {isco:.0f} Hz for the heaviest system here; lower f_high, or use IMRPhenomD"
        )


def _has_room(region: Region) -> bool:
    return region.mass_ratio[1] > 1 and bool(pieces(region) and shrink(region, root_bounds(region))[1][0])


def check_waveforms(region: Region, model: SignalModel) -> None:
    """Refuse a duration cap that leaves no band, or an approximant that fails at a corner of the region."""
    lightest = chirp_mass_range(region)[0]
    if (start := model.start_frequency(np.array(lightest))) > model.f_high / NARROWEST_BAND:
        raise InputError(
            f"waveform.max_duration is {model.max_duration:g}, so the lightest templates start at {start:.0f} Hz and "
            f"have no band under waveform.f_high, {model.f_high:g}; raise f_high, or max_duration to over "
            f"{chirp_time(lightest, model.f_high / NARROWEST_BAND):.3g}"
        )
    with _captured_stderr() as log:
        try:
            model.waves(corner_binaries(region), model.grid())
            return
        except WaveformError as error:
            log.seek(0)
            failure, said = error, log.read().decode(errors="replace")
    if missing := re.search(r"[\w.+-]+\.(?:hdf5|h5|dat)\b|LAL_DATA_PATH", said):
        raise InputError(
            f'waveform.approximant is "{model.approximant}", whose data files are missing ({missing[0]}); put them in '
            f"a folder named by LAL_DATA_PATH, or use {_USUAL}"
        )
    reason = next((line.strip() for line in said.splitlines() if line.strip()), "")
    raise InputError(
        f'waveform.approximant is "{model.approximant}", which cannot make every waveform of this region at chosen '
        f"frequencies: {failure}. {reason[:300]}\n  Narrow the region, lower waveform.f_low, or use {_USUAL}"
    )


@contextmanager
def _captured_stderr() -> Iterator[IO[bytes]]:
    """Catch what C code prints: LALSimulation names a missing file nowhere else."""
    sys.stderr.flush()
    with tempfile.TemporaryFile() as log:
        saved = os.dup(2)
        os.dup2(log.fileno(), 2)
        try:
            yield log
        finally:
            os.dup2(saved, 2)
            os.close(saved)
