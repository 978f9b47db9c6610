"""Checks of a config that take physics: is anything left of the region, and can its waveforms be made?"""

from dataclasses import replace

import numpy as np

from treebank_core.space.binaries import Binaries, chirp_time
from treebank_core.space.cubes import chirp_mass_range, corner_binaries, pieces
from treebank_core.space.parameters import MOST_MASS_RATIO
from treebank_core.space.region import MASS_RANGES, Region
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.tree.bounds import root_bounds, shrink
from treebank_core.waves.duration import isco_frequency
from treebank_core.waves.models import LIGHTEST_SPATMPLT, STARTING_BY_F_REF, has_merger
from treebank_core.waves.waveform import NARROWEST_BAND, SignalModel

from ..disk.toml_tables import show
from ..errors import InputError
from ..system.progress import say
from .approximants import fault, is_tested, takers, usual_but
from .keys import Config
from .own_keys import key_of

_TRIED_SIGNALS = 100  # with which a model is tried, besides the region's corners
_MOST_CORNERS = 512  # each further parameter doubles their number
_START_MARGIN = 1.05  # on the latest start that those have, for one between them
_CYCLES_IN_A_CHIRP_TIME = 8 / 5  # times the frequency at which it begins
_MOST_CYCLES = 1e10  # a double then holds a phase to 1e-5 radians
_CALIBRATED_RATIO = 100  # of masses; even the simulations that come nearest stop far short of it
_IN_SPACE = 0.1  # Hz; no detector on the ground hears under this
_STILL_EARTH = 1800  # seconds, in which it turns by 7.5 degrees
_LEAST_BAND = 1.05  # the ratio of a waveform's end to its start; the heaviest that are kept have 1.1


def check_region(region: Region) -> None:
    """Refuse a region that is empty, or too extreme, naming the cut that makes it so."""
    uncut = Region(region.mass1, region.mass2)
    if not has_room(uncut):
        raise InputError(
            f"region.mass1 is {show(region.mass1)} and region.mass2 is {show(region.mass2)}, which leaves nothing: "
            "mass1 is the heavier body; swap the two ranges, or widen them"
        )
    for key in ("mass_ratio", "total_mass", "chirp_mass"):
        before, uncut = uncut, replace(uncut, **{key: getattr(region, key)})
        if not has_room(uncut):
            values = chirp_mass_range(before) if key == "chirp_mass" else getattr(corner_binaries(before), key)
            raise InputError(
                f"region.{key} is {show(getattr(region, key))}, which leaves nothing: the other cuts allow "
                f"{np.min(values):.4g} to {np.max(values):.4g}; widen it to overlap that, or remove it"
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
    if (ratio := corner_binaries(region).mass_ratio.max()) > MOST_MASS_RATIO * (1 + 1e-9):
        raise InputError(
            f"region.mass1 and region.mass2 reach a mass ratio of {ratio:.5g}, past the limit of {MOST_MASS_RATIO:,}; "
            "add a cut such as region.mass_ratio = [1, 100]"
        )


def warn_of_surprises(config: Config, region: Region, model: SignalModel) -> None:
    """Point out settings that are valid but may not do what was meant."""
    corners = corner_binaries(region)
    if region.mass1[0] < region.mass2[0] or region.mass1[1] < region.mass2[1]:
        (low1, low2), (high1, high2) = ((end(corners.mass1), end(corners.mass2)) for end in (min, max))
        say(
            f"warning: region.mass1 is {show(region.mass1)} and region.mass2 is {show(region.mass2)}, but mass1 is the "
            f"heavier body, so the region that is left is mass1 {low1:.4g} to {high1:.4g} with mass2 {low2:.4g} to "
            f"{high2:.4g}; for every pair, give mass1 the higher of each two ends"
        )
    for body, given, spins in ((1, config.region.spin1, corners.spin1z), (2, config.region.spin2, corners.spin2z)):
        low, high = spins.min(), spins.max()
        if given and given != Region.spin1 and (given[0] < low - 1e-9 or high + 1e-9 < given[1]):
            say(
                f"warning: region.spin{body} only narrows region.bh_spin and region.ns_spin, which leave that body "
                f"spins of {low:g} to {high:g}; widen those if it should have all of {show(given)}"
            )
    for parameter in region.further_parameters:
        if parameter.neutron_stars_only and not corners.column(parameter.name).any():
            say(
                f"warning: region.{parameter.name} has no effect: a black hole's is zero, and that body is never under "
                f"region.ns_max_mass, {region.ns_max_mass:g}"
            )
    has_use = model.needs_pycbc or any(parameter.at_f_ref for parameter in region.limits)
    if model.f_ref not in (None, model.f_low) and not has_use:
        say(f"warning: waveform.f_ref is {model.f_ref:g}, but no parameter of this region depends on it")
    for key in ("templates_per_cell", "max_cell_volume"):
        is_set = getattr(config.tree, key) != type(config.tree).model_fields[key].default
        if is_set and config.bank.placement == "optimized":
            say(f'warning: tree.{key} is for bank.placement = "centers", and an optimized bank ignores it')
    if config.bank.placement == "centers" and not model.takes_any_frequencies:
        say(f"note: the centers are placed by the metric of {model.relative().approximant}, with no further parameters")
    if config.bank.keep_rows and not config.bank.extend:
        say("warning: bank.keep_rows has no effect, as bank.extend names no bank whose rows could be kept")


def warn_of_model(model: SignalModel, regions: list[Region]) -> None:
    """Point out a model that is not tested, or is no good for the heaviest binaries of the regions that it makes."""
    if not regions:
        return
    corners = Binaries.join(*map(corner_binaries, regions))
    own = f" and {', '.join(model.own.names)}" * model.has_own_parameters
    if not is_tested(model) and not model.needs_pycbc:  # that one is tried with PyCBC's own filter
        say(f"warning: treebank is not tested with {model.approximant}{own}, so check the bank with pycbc_banksim too")
    if (ratio := corners.mass_ratio.max()) > _CALIBRATED_RATIO * (1 + 1e-6):
        say(
            f"warning: the region reaches a mass ratio of {ratio:,.0f}, and {model.approximant} is not calibrated "
            "there; the promise is about the model's waveforms, which may be far from real signals"
        )
    unless = ", unless the model does so" * model.needs_pycbc
    longest = min(float(chirp_time(corners.chirp_mass.min(), model.f_low)), model.max_duration or np.inf)
    if model.f_low < _IN_SPACE:
        say(f"note: the detector's motion and its response are not modelled{unless}; only its noise curve is")
    elif longest > _STILL_EARTH:
        say(f"note: signals last up to {longest / 3600:.2g} hours, but the Earth's rotation is not modelled{unless}")
    if model.approximant == "SPAtmplt" and (lightest := corners.chirp_mass.min()) < LIGHTEST_SPATMPLT:
        say(
            f"warning: PyCBC computes SPAtmplt in single precision, so its matches may be over 0.001 from ours under a "
            f"chirp mass of {LIGHTEST_SPATMPLT:g}, and the region reaches {lightest:.3g}; use TaylorF2 there"
        )
    if (
        not (has_merger(model.approximant) or model.is_in_time)
        and (isco := isco_frequency(corners).min()) < model.f_high
    ):
        say(
            f"warning: {model.approximant} runs to waveform.f_high, {model.f_high:g} Hz, here and in PyCBC, but a real "
            f"inspiral ends near the innermost stable orbit, {isco:.4g} Hz for the heaviest system; lower f_high, "
            "or use IMRPhenomD"
        )


def has_room(region: Region) -> bool:
    """Tell whether a region's ranges leave any binary."""
    if any(low > high for low, high in (getattr(region, name) for name in MASS_RANGES)):
        return False
    return region.mass_ratio[1] > 1 and bool(pieces(region) and shrink(region, root_bounds(region))[1][0])


def check_further_parameters(config: Config, region: Region) -> None:
    """Refuse a parameter that the waveform model or the placement would ignore."""
    for parameter in region.further_parameters:
        given = f"{key_of(parameter.name)} is {show(region.further[parameter.name])}"
        if not parameter.is_taken_by(config.waveform.approximant):
            raise InputError(
                f'{given}, which waveform.approximant = "{config.waveform.approximant}" would ignore; remove it, or '
                f"choose a model that takes it: {takers(parameter)}"
            )
        if config.bank.placement == "centers" and np.ptp(region.further[parameter.name]):
            raise InputError(
                f'{given}, but bank.placement = "centers" spreads templates over mass and spin alone; '
                'give a single value twice, or use "optimized"'
            )


def later_f_ref(region: Region, model: SignalModel) -> float | None:
    """Return a reference frequency that no template starts above, if the model needs one and the config has none."""
    if model.approximant not in STARTING_BY_F_REF or not region.orientation:
        return None
    latest = float(model.start_frequency(_tried(region)).max())
    needed = latest if latest == model.f_low else _rounded_up(_START_MARGIN * latest)
    if needed <= (model.f_ref or model.f_low):
        return None
    why = f"{model.approximant} cannot start above its f_ref, and templates start at up to {latest:.4g} Hz"
    if model.f_ref is not None:
        raise InputError(f"waveform.f_ref is {model.f_ref:g}, but {why}; raise it to {needed:g}, or remove it")
    say(f"note: {why}; so waveform.f_ref is {needed:g}, and the orientations are given there")
    return needed


def _rounded_up(frequency: float) -> float:
    """Round up to whole Hz, or to two digits under 10 Hz."""
    digits = max(1 - int(np.floor(np.log10(frequency))), 0)
    return round(float(np.ceil(frequency * 10**digits)) / 10**digits, digits)


def check_cycles(region: Region, f_low: float) -> None:
    """Refuse signals so long that their phases would be lost to rounding."""
    chirp = chirp_mass_range(region)[0]
    if (cycles := _CYCLES_IN_A_CHIRP_TIME * f_low * float(chirp_time(chirp, f_low))) > _MOST_CYCLES:
        raise InputError(
            f"waveform.f_low is {f_low:g}, from which a chirp mass of {chirp:.4g} has {cycles:.2g} cycles, past the "
            f"limit of {_MOST_CYCLES:g}; raise f_low, or give heavier masses"
        )


def _tried(region: Region) -> Binaries:
    corners, rng = corner_binaries(region), np.random.default_rng(0)
    drawn = uniform_in_log_mass(region, _TRIED_SIGNALS, rng)
    return Binaries.join(
        corners if len(corners) <= _MOST_CORNERS else corners[rng.permutation(len(corners))[:_MOST_CORNERS]], drawn
    )


def check_waveforms(region: Region, model: SignalModel) -> None:
    """Refuse a duration cap that leaves no band, or an approximant that fails somewhere in the region."""
    tried = _tried(region)
    if (spin2 := np.linalg.norm([tried.column(f"spin2{axis}") for axis in "xyz"], axis=0).max()) > 1:
        raise InputError(
            f"region.parameters tilts the lighter body's spin so far that the whole spin reaches {spin2:.3g}, and it "
            "is at most 1; narrow spin2x, spin2y or region.spin2"
        )
    if why := fault(model, tried):
        raise InputError(f'waveform.approximant is "{model.approximant}", {why}\n  To mend that, {why.fix}')
    silent = ~model.has_signal(tried, _LEAST_BAND * model.start_frequency(tried))
    if silent.any():
        raise InputError(
            f'waveform.approximant is "{model.approximant}", which has next to no signal in the band at '
            f"{tried.describe(int(silent.argmax()))}, as in {silent[-_TRIED_SIGNALS:].mean():.0%} of the region; "
            f"leave the heaviest binaries out, let templates start lower, or use {usual_but(model.approximant)}"
        )
    if model.max_duration is not None:
        shortest = model.durations(tried, model.start_frequency(tried))
        if shortest.max() > model.max_duration:
            raise InputError(
                f"waveform.max_duration is {model.max_duration:g}, which leaves no band under waveform.f_high, "
                f"{model.f_high:g}: from {model.f_high / NARROWEST_BAND:.4g} Hz, the template at "
                f"{tried.describe(int(shortest.argmax()))} still lasts {shortest.max():.3g} s; "
                "raise f_high, or max_duration to over that"
            )
