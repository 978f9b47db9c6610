"""Trials of a model that is not known by name, or that has parameters of its own.

Most models pass over a name that they do not know. So the only way to tell that a parameter is used is to change it,
and the only way to tell that PyCBC can filter with the bank is to have it make a template.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.space.chart import CUBE, Chart
from treebank_core.space.lal_names import LAL_OPTIONS, PYCBC_MODELS
from treebank_core.space.parameters import IN_PLANE, MASSES, SPINS, TURNS, WITH_KEYS, Parameter
from treebank_core.space.region import Region
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.waves.generator import WaveformError
from treebank_core.waves.own_parameters import Value
from treebank_core.waves.pycbc_calls import pycbc_waveform
from treebank_core.waves.sensitivity import NoiseCurve
from treebank_core.waves.waveform import SCALE, SignalModel

from ..disk.toml_tables import nearest, show
from ..errors import InputError
from ..formats.hdf import fixed_columns, write_in_place
from ..system.child import Crash, captured_stderr, from_a_child
from ..system.progress import say
from .own_keys import key_of

_TRIED = 24  # binaries at which a parameter may show its effect; the first mostly does
_TWO_PLACES = (0.05, 0.65)  # of a range; an inclination has the same effect at its two ends
_NO_CHANGE = 1e-9  # the part of a waveform, in norm, that may differ by rounding alone
_SAME_TEMPLATE = 1e-4  # the mismatch by which PyCBC's filter may differ
_MOST_PAST_THE_END = 2e-3  # of a template's squared SNR, above its f_final, without a warning


def check_parameters_matter(region: Region, models: list[SignalModel]) -> None:
    """Refuse a parameter that changes the shape of no model's waveforms. For a spin, only warn."""
    for model in (each for each in models if each.approximant in PYCBC_MODELS and each.has_own_parameters):
        raise InputError(
            f"{model.approximant} is PyCBC's own code, for which treebank takes no {', '.join(model.own.names)}; "
            f'give "{PYCBC_MODELS[model.approximant]}" in its place'
        )
    own, chart, names = models[0].own, Chart(region), " or ".join(model.approximant for model in models)
    if all(model.takes_any_frequencies for model in models) and not own.names:
        return
    points = chart.points(uniform_in_log_mass(region, _TRIED, np.random.default_rng(0)))
    ignoring = f"which changes nothing in the shape of {names}"
    for axis, (parameter, ends) in enumerate(region.limits.items(), len(MASSES)):
        if parameter in TURNS or (not np.ptp(ends) and parameter not in region.further_parameters):
            continue
        pair = _varied(chart, points, axis, parameter)
        if any(_differ((model, pair[0]), (model, pair[1])) for model in models):
            continue
        if parameter in SPINS:
            say(f"warning: the region has a range of {parameter.name}, {ignoring}")
        elif parameter not in WITH_KEYS or pair[1].column(parameter.name).any():  # a black hole's has its own warning
            given = f"{key_of(parameter.name)} is {show(region.further[parameter.name])}"
            raise InputError(f"{given}, {ignoring}; {_fix(parameter.name)}")
    binaries = chart.binaries(points[: _TRIED // 4])
    for name, value in own.fixed.items():
        others = [replace(own, fixed=fixed) for fixed in _alternatives(dict(own.fixed), name)]
        variants = ((model, replace(model, own=other, measured=None)) for model in models for other in others)
        if not any(_differ((model, binaries), (variant, binaries)) for model, variant in variants):
            raise InputError(f"waveform.parameters.{name} is {show(value)}, {ignoring}; {_fix(name)}")


def unused_columns(model: SignalModel, binaries: Binaries) -> list[str]:
    """Name the tides, tilts and eccentricities of a list that a model of PyCBC's is given, but passes over."""
    unused = []
    for name in (each.name for each in (*WITH_KEYS, *IN_PLANE) if model.needs_pycbc):
        if (column := binaries.column(name)).any() and name not in model.own.ranged:
            greatest = binaries[[int(np.abs(column).argmax())]]
            unused += [name] * (not _differ((model, greatest), (model, greatest.changed(**{name: 0.0}))))
    return unused


def check_pycbc_can_filter(region: Region, model: SignalModel, noise: NoiseCurve) -> None:
    """Refuse a model unless PyCBC's `FilterBank` makes our waveform from a bank's row. `noise` is the whole curve."""
    if not model.needs_pycbc:
        return
    drawn = uniform_in_log_mass(region, _TRIED, np.random.default_rng(0))
    binary = model.completed(drawn[[int(drawn.chirp_mass.argmax())]])
    spacing = float(model.resolving_spacing(binary)[0])
    given = f'waveform.approximant is "{model.approximant}"'
    try:
        with captured_stderr():
            (theirs,) = from_a_child(partial(_from_filter_bank, model, binary, spacing))
    except (Crash, RuntimeError) as error:
        raise InputError(
            f"{given}, which PyCBC's FilterBank cannot make from a row of the bank ({error}), at {binary.describe(0)}; "
            "mend the model, or rename any parameter whose name NumPy's or PyCBC's arrays use, such as base or size"
        ) from None
    frequency, teeth = np.arange(len(theirs)) * spacing, model.teeth(spacing)
    heard = (frequency >= model.f_low) & (frequency <= noise.frequency[-1])
    whitening = np.zeros(len(theirs))
    whitening[heard] = noise.at(frequency[heard]) ** -0.5
    theirs = np.nan_to_num(theirs) * whitening
    ours = model.from_f_low(binary, spacing)[0] * whitening[teeth]
    if not (mismatch := _unlike(ours, theirs[teeth]) ** 2 / 2) < _SAME_TEMPLATE:
        raise InputError(
            f"{given}, of which PyCBC's FilterBank makes another waveform than get_fd_waveform does: they differ by "
            f"{mismatch:.2g} at {binary.describe(0)}; mend the model, so that it depends on its parameters alone"
        )
    past_the_end = float(np.sum(np.abs(theirs[teeth.stop + 1 :]) ** 2) / np.sum(np.abs(theirs) ** 2))
    if past_the_end > _MOST_PAST_THE_END:
        say(
            f"warning: {model.approximant} does not stop at f_final, and has {past_the_end:.1%} of its squared SNR "
            f"above waveform.f_high, {model.f_high:g} Hz, at {binary.describe(0)}. No match counts that part, but "
            "PyCBC filters with it; raise f_high"
        )
    if region.orientation and not model.trait("turns_by_long_asc_nodes", False):
        say(
            f"warning: {model.approximant} does not turn its polarizations by long_asc_nodes, as LALSimulation's "
            "models do, so the region's signals do not have every angle of polarization"
        )


def _from_filter_bank(model: SignalModel, binary: Binaries, spacing: float) -> Iterator[Array]:
    rate = model.sample_rate or 2.0 ** np.ceil(np.log2(4 * model.f_high))
    band = {"f_lower": np.array([model.f_low], float), "f_final": np.array([model.f_high], float)}
    name = {"approximant": np.array([model.approximant.encode()])}
    with tempfile.TemporaryDirectory() as folder:
        write_in_place(path := Path(folder, "bank.hdf"), binary.columns | fixed_columns(model.own, 1) | band | name, {})
        try:
            bank = pycbc_waveform().FilterBank(str(path), round(rate / spacing / 2) + 1, spacing, np.complex128)
            yield bank[0].numpy()
        except Exception as error:
            raise RuntimeError(f"{type(error).__name__}: {error}") from None


def _varied(chart: Chart, points: Array, axis: int, parameter: Parameter) -> list[Binaries]:
    """Return binaries with one value of a parameter, and the same with another."""
    pair = []
    for place in _TWO_PLACES:
        moved = points.copy()
        moved[:, CUBE][:, axis] = place
        pair.append(chart.binaries(moved))
    if not np.ptp(chart.region.limits[parameter], axis=1).any() and parameter not in SPINS:
        values = pair[0].column(parameter.name)
        pair[0] = pair[0].changed(**{parameter.name: np.where(values, values / 2, 0.1)})
    return pair


def _alternatives(fixed: dict[str, Value], name: str) -> Iterator[dict[str, Value]]:
    """Yield the fixed values without one of them, and with others in its place, since it may be the default."""
    value = fixed[name]
    yield {key: each for key, each in fixed.items() if key != name}
    if isinstance(value, str):
        others: list[Value] = [f"{value}x"]
    else:
        others = [value + 1, value - 1, 0 if value else 4] if isinstance(value, int) else [value / 2 or 0.1]
    yield from (fixed | {name: other} for other in others)


def _differ(first: tuple[SignalModel, Binaries], second: tuple[SignalModel, Binaries]) -> bool:
    """Tell whether any two waveforms in the same row differ by more than an overall amplitude and phase.

    To fail is to take notice, so that counts too.
    """

    def unlike() -> Iterator[float]:
        for row in range(len(first[1])):
            made = (model.from_f_low(binaries[[row]], model.spacing)[0] for model, binaries in (first, second))
            yield _unlike(*made)

    try:
        with captured_stderr():
            return any(each > _NO_CHANGE for each in from_a_child(unlike))
    except (Crash, WaveformError):
        return True


def _unlike(first: Array, second: Array) -> float:
    """Return the share of a waveform's norm that no multiple of another one accounts for."""
    first, second = (each * SCALE / np.linalg.norm(each * SCALE) for each in (first, second))
    return float(np.linalg.norm(first - np.vdot(second, first) * second))


def _fix(name: str) -> str:
    guess = name not in LAL_OPTIONS and nearest(name, LAL_OPTIONS)
    return (
        f"check its spelling and letter case against the model's{f' (LALSimulation has {guess})' * bool(guess)}, "
        "choose a model that takes it, or remove it"
    )
