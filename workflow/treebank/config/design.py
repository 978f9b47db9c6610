"""Checks of a bank's design: do its cuts and zones leave anything, and can its placement follow it?"""

from dataclasses import replace

import numpy as np

from treebank_core.space.binaries import Binaries
from treebank_core.space.cubes import corner_binaries
from treebank_core.space.parameters import BASIC, PARAMETERS
from treebank_core.space.region import Region
from treebank_core.space.signals import on_boundary, uniform_in_log_mass
from treebank_core.space.tightening import tightened
from treebank_core.space.zones import GivenZone, Zone

from ..disk.toml_tables import show
from ..errors import InputError
from ..system.progress import say
from .feasibility import has_room
from .given import Given
from .keys import NO_SOURCES, BankConfig, Config

_TRIALS = (1000, 20_000)  # the second only if the first leaves a doubt
_FEWEST_HITS = 20
_TOO_THIN = (
    f"under one part in {_TRIALS[-1] // _FEWEST_HITS:,} of the ranges around it, which is the limit; "
    "add plain bounds that hug it, as in `chirp_mass < 3 and ...`"
)
_NO_WIDTH = ". Only a body's own parameter can be fixed with ==; give any other quantity a narrow range"


def hits(region: Region) -> int:
    """Count the trial signals that a region's cuts pass, up to the number that is enough."""
    if not has_room(region):
        return 0
    region = tightened(region)
    for count in _TRIALS if region.cuts else ():
        trials = uniform_in_log_mass(replace(region, cuts=()), count, np.random.default_rng(0))
        if (found := int(region.keeps(trials).sum())) >= _FEWEST_HITS or count == _TRIALS[-1]:
            return min(found, _FEWEST_HITS)
    return _FEWEST_HITS


def check_placement(config: Config) -> None:
    """Refuse what centers cannot do."""
    bank = config.bank
    given = {
        "region.cuts": config.region.cuts,
        "[[zone]]": [zone.where for zone in config.zone],
        "bank.promise": bank.promise != "match" and bank.promise,
        "bank.effort": bank.effort != 1 and bank.effort,
        "bank.extend": bank.extend,
        "bank.sources": bank.sources != NO_SOURCES and bank.sources,
        "bank.sources_share": bank.sources_share not in (0, BankConfig().sources_share) and bank.sources_share,
    }
    for key, value in given.items():
        if value and bank.placement == "centers":
            raise InputError(
                f'{key} is {show(value)}, but bank.placement = "centers" puts a template in each cell, whatever it '
                f'matches; remove {key}, or use "optimized"'
            )


def check_cuts(config: Config, uncut: Region) -> None:
    """Refuse the first cut with which next to nothing is left."""
    cuts = list(map(config.condition, config.region.cuts))
    if not cuts or hits(uncut.cut_by(cuts)) == _FEWEST_HITS:
        return
    for count, text in enumerate(config.region.cuts, 1):
        if (found := hits(uncut.cut_by(cuts[:count]))) == 0 or count == len(cuts):
            others = " with the cuts before it" * (count > 1)
            left = _TOO_THIN if found else "nothing of the region; mend it, or widen the region's ranges"
            raise InputError(f"region.cuts has {show(text)}, which{others} leaves {left}{_NO_WIDTH * ('==' in text)}")


def warn_of_absent_names(config: Config, region: Region) -> None:
    """Point out a condition on a parameter that the region does not have."""
    absent = set(PARAMETERS) - set(BASIC) - {parameter.name for parameter in region.limits}
    given = {"region.cuts": config.region.cuts, "zone.where": [zone.where for zone in config.zone]}
    for key, text in ((key, text) for key, texts in given.items() for text in texts):
        for name in sorted(config.condition(text).names & absent):
            say(f"warning: {key} has {show(text)}, but {name} is 0 all over the region; give region.{name} a range")


def check_zones(config: Config, region: Region, zones: list[Zone]) -> None:
    """Refuse a zone with next to no signals, and say if others hide it."""
    found = [hits(zone.region) for zone in zones]
    for zone in (zone for zone, count in zip(zones, found, strict=True) if 0 < count < _FEWEST_HITS):
        name = f"the zone {show(zone.where)}" if zone.where else "what is outside every zone"
        raise InputError(f"{name} is {_TOO_THIN}")
    slivers = [zone for zone, count in zip(zones, found, strict=True) if not count and _warn_if_a_sliver(zone)]
    used = slivers + [zone for zone, count in zip(zones, found, strict=True) if count]
    for given in (GivenZone(**zone.model_dump()) for zone in config.zone):
        name = f"the zone {show(given.where)}"
        if not hits(region.cut_by([config.condition(given.where)])):
            raise InputError(
                f"zone.where is {show(given.where)}, which holds nowhere in the region; mend or remove it"
                + _NO_WIDTH * ("==" in given.where)
            )
        if given.minimal_match and all(zone.match_from != given for zone in used):
            what = f"the minimal_match of {name}" if given.approximant else name
            say(f"warning: {what} has no effect, as it lies within zones whose minimal_match is as high or higher")
        if given.approximant and all(zone.model_from != given for zone in used):
            say(
                f"warning: the approximant of {name} has no effect, as it lies within earlier zones that have their own"
            )
    if all(zone.match_from for zone in used):
        say("warning: bank.minimal_match has no effect, as every signal is in a zone")
    if all(zone.model_from for zone in used):
        say("warning: waveform.approximant makes no template, as every signal is in a zone that has its own")


def _warn_if_a_sliver(zone: Zone) -> bool:
    """Point out a zone that no trial signal has hit, but that holds some of the boundary. Tells whether it does."""
    if not has_room(zone.region):
        return False
    uncut = replace(zone.region, cuts=())
    trials = Binaries.join(corner_binaries(uncut), on_boundary(uncut, _TRIALS[0], np.random.default_rng(0)))
    if not len(trials := trials[zone.region.keeps(trials)]):
        return False
    name = f"the zone {show(zone.where)}" if zone.where else "what is outside every zone"
    say(
        f"warning: {name} is under one part in {_TRIALS[-1]:,} of the ranges around it, too little to be covered or "
        f"measured by itself, so nothing is promised there. It holds {trials.describe(0)}; if it matters, add plain "
        "bounds that hug it"
    )
    return True


def warn_of_outsiders(region: Region, given: Given) -> None:
    """Count the given rows that are outside the region."""
    if outside := np.count_nonzero(~region.contains(given.sources)):
        say(f"warning: {outside:,} of the {len(given.sources):,} likely sources are outside the region, and left out")
    if outside := np.count_nonzero(~region.contains(given.kept.binaries)):
        say(f"note: {outside:,} of the kept templates are outside the region or its cuts; they stay, with empty cells")
