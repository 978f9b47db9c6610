"""From the forms in which a file may give masses, to the two in the detector's frame.

Any two of the masses, the chirp mass, the total mass and a ratio fix them. One in the source's frame needs a redshift.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.binaries import chirp_mass
from treebank_core.space.parameters import MASSES

from ..system.progress import say
from .columns import plain
from .listing import Listing

_BODIES, _RATIOS, REDSHIFT, SOURCE = ("mass1", "mass2"), ("mass_ratio", "eta"), "redshift", "_source"
# Of several pairs the earliest is read. The chirp mass comes early, as rounding elsewhere then costs least.
_SPELLINGS = {
    **{mass.name: mass.spellings for mass in MASSES},
    "chirp_mass": "mchirp mc",
    "mass_ratio": "q invq invertedmassratio",
    "eta": "symmetricmassratio symmassratio",
    "total_mass": "mtotal mtot",
    REDSHIFT: "z",
}
_BY_SPELLING = {each: name for name, others in _SPELLINGS.items() for each in (plain(name), *others.split())}
_FRAME_OR_UNIT = re.compile(r"(?:source|src|detector|det|redshifted)(?:frame)?|(?:msun|msol|solarmass(?:es)?)$")
_MOST_ETA = 0.25 * 1.002  # what equal masses can seem to have, from numbers of four digits
_STEPS = 25  # each leaves at most a fifth of the error in the logarithm of a mass


def mass_quantity(typed: str) -> str | None:
    """Return which measure of mass a file's name stands for, with `SOURCE` after it if it is in that frame."""
    name = _BY_SPELLING.get(_FRAME_OR_UNIT.sub("", plain(typed)))
    in_source = name not in (*_RATIOS, REDSHIFT) and re.search("source|src", typed, re.IGNORECASE)
    return name and name + SOURCE * bool(in_source)


def mass_columns(names: Mapping[int, str]) -> dict[int, str]:
    """Return the fewest of a file's columns that fix the masses, by their positions. Empty if none do."""
    found = {at: quantity for at, name in names.items() if (quantity := mass_quantity(name))}
    first = {quantity: at for at, quantity in reversed(found.items())}
    pairs = [pair for pair in combinations(_SPELLINGS, 2) if REDSHIFT not in pair and pair != _RATIOS]
    shifted = [(*(name if name in first else name + SOURCE for name in pair), REDSHIFT) for pair in pairs]
    chosen = next((each for each in (*pairs, *shifted) if first.keys() >= set(each)), ())
    # Two columns for one body are both read, to be compared. Two for the ratio may be either way up.
    return {at: name for at, name in found.items() if name in chosen and (name in _BODIES or first[name] == at)}


@np.errstate(all="ignore")
def with_masses(listing: Listing) -> Listing:
    """Add mass1 and mass2, if the list has them in another form. Given a ratio, body 1 is the heavier."""
    columns = listing.columns
    if all(name in columns for name in _BODIES):
        return listing
    read = [name for name in columns if name.removesuffix(SOURCE) in _SPELLINGS]
    given = {name.removesuffix(SOURCE): columns[name] for name in read if name != REDSHIFT}
    for name in read:
        values = columns[name]
        fits, fix = (values >= 0, "from 0 up") if name == REDSHIFT else (values > 0, "above 0")
        listing.refuse(~(fits & np.isfinite(values)), f"give {listing.typed[name]} as a number {fix}", *read)
        if name.endswith(SOURCE):
            given[name.removesuffix(SOURCE)] = values * (1 + columns[REDSHIFT])
    if "chirp_mass" in given and "total_mass" in given:
        given["eta"] = (given["chirp_mass"] / given.pop("total_mass")) ** (5 / 3)
    if (eta := given.pop("eta", None)) is not None:
        listing.refuse(eta > _MOST_ETA, "no two masses have these values, as eta is at most 0.25", *read)
        eta = np.minimum(eta, 0.25)
        given["mass_ratio"] = (1 + np.sqrt(1 - 4 * eta)) ** 2 / (4 * eta)
    if (ratio := given.get("mass_ratio")) is not None:
        by_body = any(name.startswith(("spin", "lambda")) for name in columns)
        if (ratio < 1).any() and (ratio > 1).any() and (by_body or given.keys() & _BODIES):
            say(
                f"warning: in {listing.path.name}, {listing.typed['mass_ratio']} lies on both sides of 1; body 1 is "
                "taken as the heavier in every row, so give mass1 and mass2 if that is not what the file means"
            )
        given["mass_ratio"] = np.maximum(ratio, 1 / ratio)
    mass1, mass2 = _pair(given)
    listing.refuse(~((mass1 > 0) & (mass2 > 0)), "no two masses have these values", *read)
    layout = f"{listing.layout}, masses from {', '.join(listing.typed[name] for name in read)}"
    return replace(listing, columns=columns | {"mass1": mass1, "mass2": mass2}, layout=layout)


def _pair(given: dict[str, Array]) -> tuple[Array, Array]:
    if (ratio := given.get("mass_ratio")) is not None:
        in_mass2 = {"mass1": ratio, "mass2": 1, "total_mass": ratio + 1, "chirp_mass": chirp_mass(ratio, np.ones(1))}
        (name,) = given.keys() & in_mass2.keys()
        mass2 = given[name] / in_mass2[name]
        return given.get("mass1", mass2 * ratio), mass2
    known = given["mass1" if "mass1" in given else "mass2"]
    if "total_mass" in given:
        other = given["total_mass"] - known
    else:
        other = given.get("mass2", known)
        for _ in range(_STEPS * ("chirp_mass" in given)):
            other = other * (given["chirp_mass"] / chirp_mass(known, other)) ** 2
    return given.get("mass1", other), given.get("mass2", other)
