"""Zones: the parts of a region that have a minimal match or a waveform model of their own.

Each is covered and measured as a region. A config's zones may overlap, and `divide` makes ones that do not.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from .conditions import Condition
from .region import Region
from .tightening import tightened


class GivenZone(NamedTuple):
    """A zone as a config gives it. What it leaves out comes from another zone, or else from the whole region."""

    where: str
    minimal_match: float | None = None
    approximant: str | None = None


@dataclass(frozen=True)
class Zone:
    """The signals that get one minimal match and one model."""

    where: str | None  # in the words of the given zones that it lies in; None for the signals that are in none
    minimal_match: float
    region: Region
    approximant: str | None = None  # None for the whole region's
    conditions: tuple[Condition, ...] = ()  # that cut `region` from the whole
    match_from: GivenZone | None = None
    model_from: GivenZone | None = None


def divide(region: Region, minimal_match: float, given: Sequence[GivenZone]) -> list[Zone]:
    """Return a region's zones and the rest of it, the highest match first. None overlap, and some may be empty.

    Where given zones overlap, the highest of their matches holds, and the first of their models.
    """
    by_match = sorted((zone for zone in given if zone.minimal_match), key=lambda zone: -(zone.minimal_match or 0))
    zones, names = [], list(region.further)
    for (matched, first), (modelled, second) in product(
        _in_turn(by_match, names), _in_turn([z for z in given if z.approximant], names)
    ):
        texts = list(dict.fromkeys(zone.where for zone in (matched, modelled) if zone))
        where = " and ".join(f"({text})" for text in texts) if len(texts) > 1 else next(iter(texts), None)
        match, conditions = (matched and matched.minimal_match) or minimal_match, (*first, *second)
        approximant = modelled.approximant if modelled else None
        zones.append(
            Zone(where, match, tightened(region.cut_by(conditions)), approximant, conditions, matched, modelled)
        )
    return sorted(zones, key=lambda zone: -zone.minimal_match)


def _in_turn(given: Sequence[GivenZone], names: list[str]) -> Iterator[tuple[GivenZone | None, list[Condition]]]:
    """Yield each zone with the conditions for being in it and in none before it; and last those for being in none."""
    taken: list[Condition] = []
    for zone in given:
        condition = Condition.parse(zone.where, names)
        yield zone, [condition, *taken]
        taken.append(condition.negated())
    yield None, taken
