"""The tables `[region.parameters]` and `[waveform.parameters]`: which names and values they may hold."""

import keyword
import re
from collections.abc import Callable, Mapping
from math import isfinite
from typing import Any

from treebank_core.space.conditions import DERIVED, RESERVED_WORDS
from treebank_core.space.lal_names import LAL_OPTIONS, READ_BY_PYCBC, WHOLE_NUMBERS
from treebank_core.space.parameters import ORIENTING, PARAMETERS, SPIN2X, SPIN2Y, WITH_KEYS, parameter_named

from ..disk.toml_tables import show
from ..formats.columns import BOOKKEEPING
from ..formats.scores import SCORE_COLUMNS

MOST_RANGED, MOST_FIXED = 6, 32
_MOST_LETTERS = 200  # of a text
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
_KNOWN = {*LAL_OPTIONS, *READ_BY_PYCBC, SPIN2X.name, SPIN2Y.name}  # in any letter case, as the other keys are
_ORIENTED = "region.inclination or region.spin1_in_plane, with which signals take every value of it"
_KEYS = {
    **{name: f"region.{name}" for name in ("mass1", "mass2", "mass_ratio", "total_mass", "chirp_mass")},
    **{name: f"region.{name}" for name in ("bh_spin", "ns_spin", "ns_max_mass", "spin1", "spin2")},
    **{each.name: f"region.{each.name}" for each in (*WITH_KEYS, *ORIENTING)},
    **{f"spin{body}z": f"region.bh_spin, or region.spin{body}" for body in "12"},
    **dict.fromkeys(("spin1x", "spin1y", "spin1_azimuth"), "region.spin1_in_plane"),
    **dict.fromkeys(("coa_phase", "long_asc_nodes", "polarization"), _ORIENTED),
    **dict.fromkeys(DERIVED[-1:], "region.cuts"),
    **{name: f"waveform.{name}" for name in ("approximant", "f_low", "f_high", "f_ref", "max_duration", "snr_kept")},
    "f_lower": "waveform.f_low",
    **dict.fromkeys(("f_final", "f_final_func"), "waveform.f_high"),
    **dict.fromkeys(("delta_t", "sample_rate"), "search.sample_rate"),
}
_SET_BY_PYCBC = ("delta_f", "distance", "duration", "return_hc", "template", "out")
_OUR_COLUMNS = (*SCORE_COLUMNS, "population", "zone", "compressed_waveforms")


def checked_ranges(table: Any) -> dict[str, Any]:
    """Return `[region.parameters]` with the usual spelling of each name, or raise a ValueError that has the fix."""
    return _checked("region.parameters", table, MOST_RANGED, "dchi2 = [-1, 1]", _range_fault)


def checked_values(table: Any) -> dict[str, Any]:
    """Do the same for `[waveform.parameters]`."""
    return _checked("waveform.parameters", table, MOST_FIXED, "phase_order = 7", _value_fault)


def belongs_in_a_table(key: str) -> bool:
    """Tell whether an unknown key is a parameter that is known to go into one of the two tables."""
    return key in _KNOWN


def key_of(name: str) -> str:
    """Return the key that gives a further parameter its range."""
    return f"region.{name}" if name in _KEYS else f"region.parameters.{name}"


def _checked(key: str, table: Any, most: int, example: str, fault: Callable[[str, Any], str]) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ValueError(f"{key} is {show(table)}; write a [{key}] section, with lines such as {example}")
    if len(table) > most:
        raise ValueError(f"{key} has {len(table)} names, past the limit of {most}; leave out those that matter least")
    checked: dict[str, Any] = {}
    for typed, value in table.items():
        name = str(typed).lower() if str(typed).lower() in _KNOWN else str(typed)
        if name.lower() in map(str.lower, checked):
            raise ValueError(f"{key}.{typed} is given twice, in different letter case; keep one")
        if why := _name_fault(name) or fault(name, value):
            raise ValueError(f"{key}.{typed[:64]} is {show(value)}{why}")
        checked[name] = value
    return dict(sorted(checked.items()))


def _name_fault(name: str) -> str:
    lower = name.lower()
    if lower in _KEYS:
        return f", but {name} has a key of its own; give {_KEYS[lower]}"
    if lower in _SET_BY_PYCBC:
        return f", but PyCBC's filter sets {name} itself; remove it"
    if BOOKKEEPING.fullmatch(lower) or lower in _OUR_COLUMNS:
        return f", but {name} is a column that treebank writes itself; remove it, or rename it in the model"
    if not _NAME.fullmatch(name) or keyword.iskeyword(lower) or lower in RESERVED_WORDS:
        return (
            ", under a name that cannot stand in a bank and in a cut; give up to 64 letters, digits and underscores, "
            "with a letter first, that are no word of Python's and no function such as log"
        )
    return ""


def _range_fault(name: str, value: Any) -> str:
    if name in WHOLE_NUMBERS or name in READ_BY_PYCBC:
        return f", but {name} is a setting that cannot vary smoothly; give one value in [waveform.parameters]"
    if not (isinstance(value, list | tuple) and len(value) == 2 and all(map(_is_number, value))):
        return "; give a range [least, most] of two finite numbers, or one value in [waveform.parameters]"
    if value[0] > value[1]:
        return "; the lower end must come first"
    least, most = parameter_named(name).limits
    return "" if least <= value[0] and value[1] <= most else f"; give a range within {least:g} to {most:g}"


def _value_fault(name: str, value: Any) -> str:
    if name in WHOLE_NUMBERS and not (_is_number(value) and value % 1 == 0 and abs(value) < 2**31):
        return "; give a whole number"
    if isinstance(value, str) and name not in LAL_OPTIONS and name not in PARAMETERS:
        is_plain = value.isascii() and value.isprintable() and 0 < len(value) <= _MOST_LETTERS
        return "" if is_plain else f"; give a text of 1 to {_MOST_LETTERS} ASCII characters, on one line"
    if not _is_number(value):
        kinds = "a finite number" + " or a text in quotes" * (name not in _KNOWN)
        return f"; give {kinds}, or a range in [region.parameters]" + ". For true, give 1" * isinstance(value, bool)
    least, most = parameter_named(name).limits
    return "" if least <= value <= most else f"; give a number within {least:g} to {most:g}"


def _is_number(value: Any) -> bool:
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) < 2**63
    return isinstance(value, float) and isfinite(value)
