"""Whether LALSimulation has a waveform model, and whether it can make given binaries with it.

Some models end the whole process where they are out of their depth, so one that is not tested here is first tried in
a child process, which is this module run as a program.
"""

import json
import os
import re
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

import lalsimulation
import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.space.parameters import PARAMETERS, Parameter
from treebank_core.waves.lal_calls import evenly_spaced
from treebank_core.waves.models import PYCBC_MODELS, is_smooth, lal_number
from treebank_core.waves.sensitivity import NoiseCurve
from treebank_core.waves.waveform import SignalModel, WaveformError, filled

from ..disk.toml_tables import nearest, show
from ..errors import InputError
from ..system.progress import say

TESTED = (
    "IMRPhenomD",
    "IMRPhenomXAS",
    "TaylorF2",
    "SPAtmplt",
    "TaylorF2Ecc",
    "IMRPhenomD_NRTidalv2",
    "IMRPhenomXAS_NRTidalv3",
)
TESTED_ORIENTED = ("IMRPhenomXP", "IMRPhenomXHM", "IMRPhenomXPHM")
_USUAL = ("IMRPhenomD", "IMRPhenomXAS", "TaylorF2")
_SAMPLE = 200  # rows of a long list that are tried, besides its extremes


def known_name(typed: str) -> str | None:
    """Return LALSimulation's spelling of an approximant, if it has one."""
    return next((name for name in _names() if name.lower() == typed.strip().lower()), None)


def approximant_name(typed: str, key: str = "waveform.approximant") -> str:
    """Return LALSimulation's spelling of the approximant that a key or an option gives, or refuse it."""
    if name := known_name(typed):
        return name
    guess = nearest(typed, _names())
    fix = f'did you mean "{guess}"?' if guess else f"give one such as {usual_but(typed)}"
    raise InputError(f"{key} is {show(typed)}, which LALSimulation does not have; {fix}")


def _names() -> list[str]:
    implemented = (
        lalsimulation.SimInspiralImplementedFDApproximants,
        lalsimulation.SimInspiralImplementedTDApproximants,
    )
    return list(PYCBC_MODELS) + [
        name
        for name, value in vars(lalsimulation).items()
        if type(value) is int
        and 0 <= value < lalsimulation.NumApproximants
        and any(has(value) for has in implemented)
        and lalsimulation.SimInspiralGetStringFromApproximant(value) == name
    ]


def spinning_bodies(approximant: str) -> int:
    """Return how many of the two bodies a model lets spin, the heavier first."""
    support = lalsimulation.SimInspiralGetSpinSupportFromApproximant(lal_number(approximant))
    return {lalsimulation.SIM_INSPIRAL_SPINLESS: 0, lalsimulation.SIM_INSPIRAL_SINGLESPIN: 1}.get(support, 2)


def takers(parameter: Parameter) -> str:
    """Name the models that take a parameter, and if some of them are tested, those alone."""
    tested = [name for name in parameter.models if name in TESTED]
    return ", ".join(tested or parameter.models) + " and a few untested ones" * (
        0 < len(tested) < len(parameter.models)
    )


def warn_of_ignored(binaries: Binaries, approximant: str, noun: str) -> None:
    """Say which of a list's parameters a model will leave out."""
    for name in binaries.trimmed().columns:
        if not PARAMETERS[name].is_taken_by(approximant):
            say(
                f"warning: {name} is not used, though {np.count_nonzero(binaries.column(name)):,} of the {noun} have "
                f"it: they are made with {approximant}, and the models that take it are {takers(PARAMETERS[name])}"
            )


def some_and_extremes(binaries: Binaries) -> Binaries:
    """Return the rows of a list with which to try a model: those with a least or a greatest value, and a few more."""
    values = np.column_stack([binaries.table(), binaries.mass_ratio, binaries.total_mass])
    spread = np.linspace(0, len(binaries) - 1, _SAMPLE).astype(int)
    return binaries[np.unique([*values.argmin(axis=0), *values.argmax(axis=0), *spread])]


@dataclass(frozen=True)
class Fault:
    """Why a model cannot make some binaries. As text it is the cause: a clause that follows the model's name."""

    cause: str
    fix: str

    def __str__(self) -> str:
        return self.cause


def usual_but(approximant: str) -> str:
    """Name the usual models, other than one that has just failed."""
    *others, last = (f'"{name}"' for name in _USUAL if name != approximant)
    return f"{', '.join(others)} or {last}"


def fault(model: SignalModel, binaries: Binaries, *, to_score: bool = False) -> Fault | None:
    """Say why a model cannot make all of some binaries. None if it can. Those with no signal in the band are not tried.

    The tree needs waveforms at chosen frequencies. To be scored, one that is not smooth needs only even ones.
    """
    another = f"use another model, such as {usual_but(model.approximant)}"
    if not lalsimulation.SimInspiralImplementedFDApproximants(lal_number(model.approximant)):
        return Fault("which LALSimulation has only in the time domain", another)
    binaries = model.completed(binaries[model.has_signal(binaries)])
    even = to_score & ~is_smooth(model.approximant, binaries)
    attempt = _try_here if model.approximant in (*TESTED, *TESTED_ORIENTED) else _try_in_child
    failure, said = attempt(model, binaries, even)
    if failure is None:
        return None
    if missing := re.search(r"[\w.+-]+\.(?:hdf5|h5|dat)\b|LAL_DATA_PATH", said):
        return Fault(
            f"whose data files are missing ({missing[0]}) from the folders that LAL_DATA_PATH names",
            f"get LALSuite's waveform data and add its folder to LAL_DATA_PATH, or {another}",
        )
    if not even.any() and re.search("not implemented|not supported|Invalid approximant", said, re.IGNORECASE):
        return Fault("which LALSimulation cannot make at chosen frequencies", another)
    reason = next((line.strip() for line in said.splitlines() if line.strip()), "")
    where = "" if even.any() else " at chosen frequencies"
    cause = f"which cannot make every waveform{where}: {failure}. {reason[:300]}".rstrip(". ")
    return Fault(cause, f"leave such binaries out, lower waveform.f_low, or {another}")


def _on_even_frequencies(model: SignalModel, binaries: Binaries) -> None:
    spacing = 2.0 ** np.floor(np.log2(model.f_low / 4))
    start, end = (np.full(len(binaries), float(each)) for each in (model.f_low, model.f_high))
    teeth = int(model.f_high / spacing)
    filled(
        model.approximant,
        binaries,
        evenly_spaced(model.approximant, binaries, spacing, start, end, slice(teeth)),
        teeth,
    )


def _try_here(model: SignalModel, binaries: Binaries, even: Array) -> tuple[str | None, str]:
    with _captured_stderr() as log:
        try:
            model.waves(binaries[~even], model.grid())
            _on_even_frequencies(model, binaries[even])
        except WaveformError as error:
            return str(error), (log.read() or b"").decode(errors="replace")
    return None, ""


def _try_in_child(model: SignalModel, binaries: Binaries, even: Array) -> tuple[str | None, str]:
    frequency = model.grid(fine=True).frequency
    orders = {
        "approximant": model.approximant,
        "frequency": frequency.tolist(),
        "binaries": list(binaries.rows()),
        "even": even.tolist(),
    }
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=json.dumps(orders),
        capture_output=True,
        text=True,
        errors="replace",
    )
    if not child.returncode:
        return None, ""
    last = child.stdout.strip().rpartition("\n")[2]
    if child.returncode < 0:
        last = f"LALSimulation crashed ({signal.strsignal(-child.returncode)}) at or before {last}"
    return last, child.stderr


def _child() -> int:
    """Name each binary before it is made, so that a crash leaves the last name."""
    orders = json.load(sys.stdin)
    frequency = np.array(orders["frequency"])
    model = SignalModel(NoiseCurve(np.empty(0), np.empty(0)), orders["approximant"], frequency[0], frequency[-1])
    for row, even in zip(orders["binaries"], orders["even"], strict=True):
        binary = Binaries.of(**row)
        print(binary.describe(0), flush=True)
        try:
            if even:
                _on_even_frequencies(model, binary)
            else:
                model.strain(binary, frequency)
        except WaveformError as error:
            print(error)
            return 1
    return 0


@contextmanager
def _captured_stderr() -> Iterator[IO[bytes]]:
    """Catch what C code prints: LALSimulation names a missing file nowhere else. More than a pipe holds is dropped."""
    sys.stderr.flush()
    ends, saved = os.pipe(), os.dup(2)
    for end in ends:
        os.set_blocking(end, False)
    os.dup2(ends[1], 2)
    try:
        with open(ends[0], "rb", buffering=0) as log:
            yield log
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(ends[1])


if __name__ == "__main__":
    sys.exit(_child())
