"""What each row of anyone's bank means as a template: its waveform model, its start and its end."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.waves.duration import isco_frequency
from treebank_core.waves.models import has_merger
from treebank_core.waves.own_parameters import OwnParameters, Value
from treebank_core.waves.pycbc_calls import stated_end
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import NARROWEST_BAND, SignalModel
from treebank_core.waves.zone_models import ZoneModels

from ..disk.toml_tables import show
from ..errors import InputError
from ..formats.binary_lists import read_binaries
from ..formats.header import Ignored
from ..formats.listing import Listing
from ..formats.version import FORMAT_VERSION, check_format_version
from ..system.progress import say
from .approximants import approximant_name, fault, known_name, lack, some_and_extremes, warn_of_ignored

MOST_TEMPLATES = 100_000_000
_ROUNDING = 1 + 1e-6  # of a frequency that has been through float32


def bank_file(target: Path) -> Path:
    """Return a bank file, or that of a run folder."""
    path = target / "bank.hdf" if target.is_dir() else target
    if target.is_dir() and not path.is_file():
        raise InputError(f"{path} does not exist; give a bank file, or the folder of a finished build")
    return path


def read_bank(
    target: Path, ignored: Ignored | None = None, own: OwnParameters | None = None, rows: range | None = None
) -> Listing:
    """Read that file, unless a later release wrote it. `rows` is as for `read_binaries`."""
    path = bank_file(target)
    listing = read_binaries(path, ("sngl_inspiral",), MOST_TEMPLATES, bank=True, ignored=ignored, own=own, rows=rows)
    check_format_version(path, listing.attributes.get("format_version", FORMAT_VERSION))
    return listing


def templates_of(
    listing: Listing, models: ZoneModels, template_model: str | None = None, *, to_keep: bool = False
) -> tuple[Templates, str]:
    """Return a bank's templates as a search would make them, within the model's band, and that in words.

    The end of a row `to_keep` will be written down, so it is that of the model named, even if another stands in.
    """
    binaries, own = listing.binaries(), _own_parameters(listing, models.default.own, to_keep)
    if own != models.default.own:
        models = replace(models, default=replace(models.default, own=own, measured=None))
    model = models.default
    approximant = _approximants(listing, binaries, models, template_model)
    f_lower, start = _starts(listing, binaries, models)
    typed = np.array(listing.approximants or [""], object)[listing.approximant_of_row]
    f_final, end = _ends(
        listing, binaries, model, np.where(typed == "", approximant, typed) if to_keep else approximant
    )
    listing.refuse(
        f_final * _ROUNDING < NARROWEST_BAND * f_lower,
        "the template ends, at its f_final or else at an inspiral's innermost stable orbit, under 1.1 times its start; "
        f"remove such rows, or lower f_lower and waveform.f_low, which is {model.f_low:g}",
        "f_lower",
        "f_final",
    )
    own_start = listing.columns["f_lower"]
    binaries = binaries.referred_to(np.where(own_start > 0, own_start, f_lower))  # as PyCBC does
    names = sorted(set(approximant.tolist()))
    for name in names:
        option = "those rows the approximant" if to_keep else "--template-model"
        listing.refuse_tilts(name, f"give {option} IMRPhenomXP or another with precession", approximant == name)
        warn_of_ignored(binaries[approximant == name], replace(model, approximant=name), "templates")
    if any(replace(model, approximant=name).has_own_parameters for name in names):
        _warn_of_lacking(listing, own)
    templates = Templates(binaries, f_lower, f_final, approximant, own)
    unmade = ~replace(templates, f_lower=np.where(own_start > 0, own_start, f_lower)).can_be_made()
    why = "PyCBC cannot make, as their waveforms end under their start"
    if to_keep:
        listing.refuse(unmade, f"it is among rows that {why}; remove such rows", "mass1", "mass2", "f_lower")
    elif unmade.any():
        say(f"warning: {listing.path} has {unmade.sum():,} templates that {why}; they match nothing")
    return templates, f"they are {', '.join(names)}, start {start}, and end {end}"


def _own_parameters(listing: Listing, config: OwnParameters, to_keep: bool) -> OwnParameters:
    """Return what a bank's models are given. Rows that are to be kept will get the config's columns."""
    if to_keep:
        listing.refuse_other_values(config)
        return config
    is_complete = "config" in listing.attributes  # treebank wrote it, with a column for everything that it used
    fixed = dict(listing.own.fixed) if is_complete else {**config.fixed, **listing.own.fixed}
    return OwnParameters({**listing.own.ranged, **config.ranged}, fixed)


def _warn_of_lacking(listing: Listing, own: OwnParameters) -> None:
    lacking: dict[str, Value] = {name: 0 for name in own.undeclared if name not in listing.own.ranged}
    if lacking := lacking | {name: value for name, value in own.fixed.items() if name not in listing.own.fixed}:
        taken = ", ".join(f"{name} = {show(value)}" for name, value in lacking.items())
        say(f"warning: {listing.path.name} has no {' or '.join(lacking)}, so its templates are made with {taken}")


def _approximants(listing: Listing, binaries: Binaries, models: ZoneModels, template_model: str | None) -> Array:
    model = models.default
    if template_model is not None:
        name = approximant_name(template_model, "--template-model")
        if why := fault(replace(model, approximant=name), some_and_extremes(binaries), to_score=True):
            raise InputError(f'--template-model is "{name}", {why}; {why.fix}')
        return np.broadcast_to(np.array(name, object), len(binaries))
    names = [
        _makeable(typed, binaries[listing.approximant_of_row == number], model)
        for number, typed in enumerate(listing.approximants)
    ]
    named = np.array(names or [None], object)[listing.approximant_of_row]
    return named if names and all(names) else np.where(named.astype(bool), named, models.approximants(binaries))


def _makeable(typed: str, binaries: Binaries, model: SignalModel) -> str | None:
    """Return the model that some rows name; or None, for the config's, if they name none or it cannot make them."""
    name = known_name(typed)
    if not typed.strip() or name == model.approximant:
        return name
    why: object = "which neither LALSimulation nor PyCBC has here"
    if name and not (why := fault(replace(model, approximant=name), some_and_extremes(binaries), to_score=True)):
        return name
    say(
        f"warning: {len(binaries):,} of the templates name {show(typed)}, {why}; they are made with the config's "
        f"{model.approximant}"
    )
    return None


def _starts(listing: Listing, binaries: Binaries, models: ZoneModels) -> tuple[Array, str]:
    model, own = models.default, listing.columns.get("f_lower", np.zeros(len(binaries)))
    listing.refuse(
        ~((own >= 0) & (own <= model.f_high / NARROWEST_BAND * _ROUNDING)),
        f"give an f_lower in Hz at least 10% under waveform.f_high, {model.f_high:g}, or raise that",
        "f_lower",
    )
    f_lower = np.maximum(own, model.f_low)
    f_lower[own == 0] = models.start_frequency(binaries[own == 0])
    if not own.any():
        return f_lower, "where the config says, as the bank has no f_lower"
    cut = f", but not under {model.f_low:g} Hz" * bool(own[own > 0].min() < model.f_low)
    return f_lower, f"at the bank's f_lower, {_span(own[own > 0])}{cut}"


def _ends(listing: Listing, binaries: Binaries, model: SignalModel, approximant: Array) -> tuple[Array, str]:
    own = listing.columns.get("f_final", np.zeros(len(binaries)))
    listing.refuse(~(own >= 0), "give an f_final in Hz, or 0 for the model's own end", "f_final")
    inspiral = np.isin(
        approximant, [name for name in set(approximant.tolist()) if not has_merger(known_name(name) or name)]
    )
    ends = np.where(own > 0, own, np.where(inspiral, isco_frequency(binaries), np.inf))
    for name in set(approximant[own == 0].tolist()):
        if known_name(name) == name and (named := replace(model, approximant=name)).needs_pycbc and not lack(named):
            rows = np.flatnonzero((approximant == name) & (own == 0))
            stated = named.for_each(stated_end, binaries[rows], np.full(len(rows), float(model.f_low)))
            ends[rows], inspiral[rows] = np.where(np.isnan(stated), np.inf, stated), False
    if own.any():
        rule = f"at the bank's f_final, {_span(own[own > 0])}"
    else:
        kinds = {"at the innermost stable orbit": inspiral, "with the ringdown": ~inspiral}
        rule = " or ".join(words for words, rows in kinds.items() if rows.any())
        rule += ", as the bank has no f_final"
    cut = f", but not over {model.f_high:g} Hz" * bool(ends.max() > model.f_high * _ROUNDING)
    return np.where(ends * _ROUNDING < model.f_high, ends, model.f_high), rule + cut


def _span(frequencies: Array) -> str:
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in (frequencies.min(), frequencies.max()))) + " Hz"
