"""Checks of `region.spin1_in_plane` and `region.inclination` against the waveform model and the placement."""

import numpy as np

from treebank_core.space.cubes import corner_binaries
from treebank_core.space.orientation import room_in_plane
from treebank_core.space.parameters import IN_PLANE, INCLINATION, ORIENTING, SPIN1_IN_PLANE
from treebank_core.space.region import Region
from treebank_core.waves.models import has_higher_modes, takes_any_frequencies
from treebank_core.waves.templates import Templates
from treebank_core.waves.traits import has_smooth_waveforms
from treebank_core.waves.waveform import SignalModel

from ..disk.toml_tables import show
from ..errors import InputError
from ..system.progress import say
from .keys import Config

_ANY_INCLINATION = "add region.inclination = [0, 3.14159] for signals that are seen from any side"


def check_orientation(config: Config, region: Region, *, quiet: bool = False) -> None:
    """Refuse a range that the model or the placement would ignore, and warn of a model that is not put to use."""
    model, tilted = config.waveform.approximant, SPIN1_IN_PLANE in region.limits
    given = {each: f"region.{each.name} is {show(getattr(config.region, each.name))}" for each in ORIENTING}
    ignoring = f'which waveform.approximant = "{model}" would ignore'
    if tilted and not SPIN1_IN_PLANE.is_taken_by(model):
        raise InputError(
            f"{given[SPIN1_IN_PLANE]}, {ignoring}; remove it, or choose a model with precession: IMRPhenomXP, "
            "IMRPhenomXPHM and a few untested ones"
        )
    precesses = tilted or any(spin in region.limits for spin in IN_PLANE)
    # Of any other model, a trial tells whether the inclination matters.
    if INCLINATION in region.limits and takes_any_frequencies(model) and not (precesses or has_higher_modes(model)):
        raise InputError(
            f"{given[INCLINATION]}, {ignoring}: with aligned spins and one mode, it changes only the loudness; remove "
            "it, choose IMRPhenomXHM or IMRPhenomXPHM, or give region.spin1_in_plane with IMRPhenomXP"
        )
    if region.orientation and config.bank.placement == "centers":
        raise InputError(
            f'{given[next(iter(region.orientation))]}, but bank.placement = "centers" spreads templates over mass and '
            'aligned spin alone; remove it, or use "optimized"'
        )
    if tilted:
        aligned = float(np.abs(corner_binaries(region).spin1z).max())
        least, most = region.orientation[SPIN1_IN_PLANE]
        if least > (room := float(room_in_plane(np.array(aligned)))) + 2e-3:
            raise InputError(
                f"{given[SPIN1_IN_PLANE]}, but a whole spin is at most 1, and an aligned spin of {aligned:g} leaves "
                f"only {room:.3g}; lower its first end, or narrow region.spin1"
            )
        if most > room + 2e-3 and not quiet:
            say(
                f"note: {given[SPIN1_IN_PLANE]}; a whole spin is at most 1, "
                f"so beside the largest aligned spin it ends at {room:.3g}"
            )
    if INCLINATION not in region.limits and has_higher_modes(model):
        say(f"warning: {model} has higher modes, but every signal is face on, where most vanish; {_ANY_INCLINATION}")
    elif INCLINATION not in region.limits and precesses and not quiet:
        say(f"warning: every signal is face on at waveform.f_ref, where precession shows least; {_ANY_INCLINATION}")


def check_kept_orientation(config: Config, region: Region, model: SignalModel, kept: Templates) -> None:
    """Refuse kept templates that the placement of smooth waveforms cannot match signals with."""
    if len(kept) and has_smooth_waveforms(model, region) and not kept.are_smooth(model):
        raise InputError(
            f"bank.extend is {show(config.bank.extend)}, whose templates have precession, higher modes or no smooth "
            "phase, but the region has none of that; give region.spin1_in_plane or region.inclination with a model "
            "that takes it, or give the model of that bank"
        )
