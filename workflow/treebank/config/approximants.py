"""Whether there is a waveform model of some name, and whether it can make given binaries.

Some models end the whole process where they are out of their depth, so one that is not tested here is first tried in
a child process.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import lalsimulation
import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.space.lal_names import PYCBC_MODELS, is_made_by_lal, lal_approximants
from treebank_core.space.parameters import Parameter, parameter_named
from treebank_core.waves.generator import WaveformError
from treebank_core.waves.models import lal_number
from treebank_core.waves.pycbc_calls import MissingModel, pycbc_approximants, require
from treebank_core.waves.waveform import SignalModel

from ..disk.toml_tables import nearest, show
from ..errors import InputError
from ..system.child import Crash, captured_stderr, from_a_child
from ..system.progress import say
from .trials import unused_columns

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
    """Return the spelling of an approximant that LALSimulation or PyCBC has, if either has it."""
    for names in (_lal_names, _pycbc_names):  # the second takes seconds
        alike = [name for name in names() if name.lower() == typed.strip().lower()]
        if alike:
            return typed.strip() if typed.strip() in alike else alike[0]
    return None


def approximant_name(typed: str, key: str = "waveform.approximant") -> str:
    """Return the spelling of the approximant that a key or an option gives, or refuse it."""
    if name := known_name(typed):
        return name
    guess = nearest(typed, [*_lal_names(), *_pycbc_names()])
    fix = f'did you mean "{guess}"?' if guess else f"give one such as {usual_but(typed)}."
    try:
        pycbc_approximants()
    except ImportError as error:
        plugin = f"If it is a model of PyCBC's or of a plugin: {error}"
        raise InputError(f"{key} is {show(typed)}, which LALSimulation does not have; {fix} {plugin}") from None
    plugin = "If it is a plugin's, install that in the environment that treebank runs in"
    raise InputError(f"{key} is {show(typed)}, which neither LALSimulation nor PyCBC has; {fix} {plugin}")


def _lal_names() -> list[str]:
    return [*PYCBC_MODELS, *lal_approximants(), *lal_approximants(in_time=True)]


def _pycbc_names() -> list[str]:
    with suppress(ImportError):
        return pycbc_approximants()
    return []


def is_tested(model: SignalModel) -> bool:
    """Tell whether the tests hold a model's waveforms against PyCBC's, all over the allowed parameters."""
    return model.approximant in (*TESTED, *TESTED_ORIENTED) and not model.has_own_parameters


def spinning_bodies(approximant: str) -> int:
    """Return how many of the two bodies a model lets spin, the heavier first. A plugin is taken to let both."""
    if approximant not in _lal_names():
        return 2
    support = lalsimulation.SimInspiralGetSpinSupportFromApproximant(lal_number(approximant))
    return {lalsimulation.SIM_INSPIRAL_SPINLESS: 0, lalsimulation.SIM_INSPIRAL_SINGLESPIN: 1}.get(support, 2)


def precesses(approximant: str) -> bool:
    """Tell whether a model is known to take tilted spins."""
    if is_made_by_lal(approximant) or approximant not in _lal_names():
        return approximant in parameter_named("spin1x").models
    support = lalsimulation.SimInspiralGetSpinSupportFromApproximant(lal_number(approximant))
    return bool(support == lalsimulation.SIM_INSPIRAL_PRECESSINGSPIN)


def takers(parameter: Parameter) -> str:
    """Name the models that take a parameter, and if some of them are tested, those alone."""
    tested = [name for name in parameter.models if name in TESTED]
    return ", ".join(tested or parameter.models) + " and a few untested ones" * (
        0 < len(tested) < len(parameter.models)
    )


def warn_of_ignored(binaries: Binaries, model: SignalModel, noun: str) -> None:
    """Say which of a list's parameters a model will leave out."""
    unused = unused_columns(model, binaries)
    for parameter in map(parameter_named, binaries.trimmed().columns):
        if parameter.name in unused or not parameter.is_taken_by(model.approximant):
            count = np.count_nonzero(binaries.column(parameter.name))
            say(
                f"warning: {parameter.name} is not used, though {count:,} of the {noun} have it: they are made with "
                f"{model.approximant}, and the models that take it are {takers(parameter)}"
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


def lack(model: SignalModel) -> Fault | None:
    """Say what a model needs that is not there: a package, or a sample rate. None if it has all."""
    try:
        if model.needs_pycbc:
            require(model.approximant)
    except MissingModel as error:
        cause, _, fix = str(error).rpartition("; ")
        return Fault(f"which needs PyCBC, but {cause}", fix)
    if model.is_in_time and not model.sample_rate:
        return Fault(
            "which PyCBC makes in the time domain, at the rate of the search",
            "give that rate as search.sample_rate, or to validate as --sample-rate",
        )
    return None


def fault(model: SignalModel, binaries: Binaries, *, to_score: bool = False) -> Fault | None:
    """Say why a model cannot make all of some binaries. None if it can. Those with no signal in the band are not tried.

    A model is tried at chosen frequencies if it takes them. To be scored, one that is not smooth needs only even ones.
    """
    if lacking := lack(model):
        return lacking
    another = f"use another model, such as {usual_but(model.approximant)}"
    binaries = model.completed(binaries[model.has_signal(binaries)])
    even = to_score & ~model.is_smooth(binaries) if model.takes_any_frequencies else np.ones(len(binaries), bool)
    with captured_stderr() as log:
        failure = (_try_here if is_tested(model) else _try_in_child)(model, binaries, even)
        said = (log.read() or b"").decode(errors="replace")
    if failure is None:
        return None
    if missing := re.search(r"[\w.+-]+\.(?:hdf5|h5|dat)\b|LAL_DATA_PATH", said):
        return Fault(
            f"whose data files are missing ({missing[0]}) from the folders that LAL_DATA_PATH names",
            f"get LALSuite's waveform data and add its folder to LAL_DATA_PATH, or {another}",
        )
    reason = next((line.strip() for line in said.splitlines() if line.strip()), "")
    where = "" if even.any() else " at chosen frequencies"
    cause = f"which cannot make every waveform{where}: {failure}. {reason[:300]}".rstrip(". ")
    if model.needs_pycbc or model.has_own_parameters:
        fix = "narrow the ranges to leave such binaries out (a cut is not enough), check its parameters"
        return Fault(cause, f"{fix}, or {another}")
    return Fault(cause, f"leave such binaries out, lower waveform.f_low, or {another}")


def _try_here(model: SignalModel, binaries: Binaries, even: Array) -> str | None:
    try:
        if not even.all():
            model.waves(binaries[~even], model.grid())
        model.from_f_low(binaries[even], model.spacing)
    except WaveformError as error:
        return str(error)
    return None


def _try_in_child(model: SignalModel, binaries: Binaries, even: Array) -> str | None:
    failures: list[str | None] = []
    try:
        for failure in from_a_child(partial(_each_in_turn, model, binaries, even)):
            failures.append(failure)
    except Crash as crash:
        if model.measured and not failures:  # that may have been at one of the binaries by which it is measured
            return _try_in_child(replace(model, measured=None), binaries, even)
        return f"it crashed ({crash}) at {binaries.describe(len(failures))}"
    failed = np.array([failure is not None for failure in failures])
    return f"{failures[int(failed.argmax())]}. {_where(binaries, failed)}" if failed.any() else None


def _each_in_turn(model: SignalModel, binaries: Binaries, even: Array) -> Iterator[str | None]:
    return (_try_here(model, binaries[[row]], even[[row]]) for row in range(len(binaries)))


def _where(binaries: Binaries, failed: Array) -> str:
    """Say how many binaries failed, and name the quantity that tells them from the others best."""
    if failed.all():
        return f"It fails for all {len(failed):,} binaries that were tried"
    derived = {name: getattr(binaries, name) for name in ("total_mass", "mass_ratio")}
    spans = [
        (np.count_nonzero((low <= values) & (values <= high)), rank, f"{name} from {low:.4g} to {high:.4g}")
        for rank, (name, values) in enumerate((binaries.columns | derived).items())
        for low, high in [(values[failed].min(), values[failed].max())]
    ]
    return f"It fails for {failed.sum():,} of the {len(failed):,} binaries that were tried, which have {min(spans)[2]}"
