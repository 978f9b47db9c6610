"""Columns that we do not know, but whose names say that they shape the waveform.

To drop one would give the match of another signal. That is so only if its quantity was read from no other column: a
posterior has chi_eff beside its spins, and lambda_tilde beside its tides.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from .columns import plain


@dataclass(frozen=True)
class Quantity:
    """Something that shapes a waveform. In `read_from` and `give`, # is the body that a name has, or else either."""

    noun: str
    looks: str  # a pattern for the start of a name, without letter case or punctuation
    read_from: str  # a pattern for the columns that give it
    give: str


_SPIN = r"(?:spin|chi(?!rp|sq)|[as](?=[xy]?[12]))"
_NOT_COMPONENTS = r"(?:cos_)?spin#_(?:polar|in_plane|a)|chi_p"
ALIGNED_SPIN = Quantity("a spin", r".*spin|chi(?!rp|sq|ld)|(?:cos)?tilt|[as][12]", r"spin#.*", "spin#z")
_QUANTITIES = (
    *(
        Quantity(
            "a spin in the orbital plane",
            rf"{_SPIN}(?:[12ps]?{axis}|{axis}[12])",
            rf"spin#{axis}(?:_n)?|{_NOT_COMPONENTS}",
            f"spin#{axis}",
        )
        for axis in "xy"
    ),
    Quantity(
        "a spin's tilt",
        rf".*tilt|.*inplane|{_SPIN}.*(?:perp|polar|theta|transverse)|chi[12]?p(?:rec|inf|[12]|$)|xi[12]$|theta[12]",
        rf"spin#[xy](?:_n)?|{_NOT_COMPONENTS}",
        "spin#x and spin#y",
    ),
    Quantity(
        "a spin's azimuth",
        rf"{_SPIN}.*(?:azim|phi)|phi(?:jl|[12])",
        r"spin#(?:[xy](?:_n)?|_azimuthal)|phi_jl|phi_12",
        "spin#_azimuthal",
    ),
    ALIGNED_SPIN,
    Quantity(
        "the inclination",
        r".*(?:inclin|iota|thetajn|viewingangle)|(?:cos)?incl?(?:deg|rad|angle)",
        r"(?:cos_)?(?:inclination|theta_jn)",
        "inclination",
    ),
    Quantity(
        "the orbital phase",
        r"(?:orb|coa|ref|init|merger|delta)[a-z]*(?:phase|phi)|phase(?![hlvk]1)|phi(?:ref|coa|orb)",
        "coa_phase",
        "coa_phase",
    ),
    Quantity("the angle of the nodes", r".*asc(?:ending)?node", "long_asc_nodes", "long_asc_nodes"),
    Quantity("an angle of an eccentric orbit", r"(?:mean|true|rel|ecc)[a-z]*ano|.*peri(?:astron|apsis)", "", ""),
    Quantity(
        "a tide", r"(?:d|delta|ln|log|log10)?lam(?:bda|t|[12])|.*(?:tidal|deformab)|tide|dquadmon", "lambda#", "lambda#"
    ),
    Quantity(
        "an eccentricity", r".*eccentr|(?:ln|log|log10)?ecc|e(?:\d+hz|[12]0|ref)?$", "eccentricity", "eccentricity"
    ),
)
# Settings, statistics, the remnant and the detectors, which borrow the same words.
_OTHER_THINGS = re.compile("order|marginali|maxl|pdf|pdraw|prior|snr|calib|spcal|final|remnant|ecliptic|frequency")
_BODY = re.compile(r"(?<!\d)[12](?!\d|spin)")


def lookalikes(unknown: Mapping[int, str], read: Collection[str]) -> dict[int, tuple[Quantity, str]]:
    """Return what those of some names look like whose quantity is not among the columns read, and what to give."""
    names = {at: plain(name) for at, name in unknown.items()}
    found = {}
    for at, name in names.items():
        if _OTHER_THINGS.search(name) or (name == "lambda" and "beta" in names.values()):  # a place on the ecliptic
            continue
        body = digit[0] if (digit := _BODY.search(name)) else None
        for quantity in (each for each in _QUANTITIES if re.match(each.looks, name)):
            if not any(re.fullmatch(quantity.read_from.replace("#", body or "[12]"), column) for column in read):
                give = ", ".join(dict.fromkeys(quantity.give.replace("#", each) for each in body or "12"))
                found[at] = quantity, give
    return found
