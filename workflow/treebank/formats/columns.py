"""The columns that are read from a bank or an injection list, and the ways they are spelt. Any other is unused."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import product

from treebank_core.space.parameters import BASIC, F_REF, PARAMETERS, POLARIZATION


@dataclass(frozen=True)
class Column:
    """A quantity under PyCBC's name. In the name and the spellings, # stands for either body's number."""

    name: str
    spellings: str = ""  # others, without letter case or punctuation
    bank_only: bool = False  # it shapes a template, but a signal takes it from the config
    signals_only: bool = False
    optional: bool = False  # a row may leave it empty, which is read as zero
    unless: str = ""  # a stand-in is not read beside any of these columns, nor beside its own


APPROXIMANT = "approximant"  # the one column of words
TEMPLATE_ID = "template_id"
_COLUMNS = (
    *(
        Column(parameter.name, parameter.spellings, signals_only=parameter is POLARIZATION, optional=parameter is F_REF)
        for parameter in PARAMETERS.values()
    ),
    Column("spin#_in_plane", "chi#inplane chi#perp spin#perp s#perp"),
    Column("chi_p"),
    Column("spin#_a", "a# spin#mag spin#magnitude chi#mag"),
    Column("spin#_polar", "tilt# spin#tilt theta#"),
    Column("cos_spin#_polar", "costilt# costheta# spin#cospolar"),
    Column("spin#_azimuthal", "phi# spin#azimuth"),
    *map(Column, ("theta_jn", "cos_theta_jn", "phi_jl", "phi_12")),
    Column(TEMPLATE_ID, bank_only=True),
    Column("f_lower", "flow fmin fstart minimumfrequency", optional=True),  # for a signal, it stands in for f_ref
    Column("f_final", "fhigh fupper fmax fend maximumfrequency", bank_only=True, optional=True),
    Column(APPROXIMANT, "approx waveform waveformapproximant", bank_only=True),
)
# Rarer or vaguer names, which are read only where a file gives the quantity in no usual way.
_STAND_INS = (
    Column("spin#x_n", "s#xn", unless="spin#x spin#y"),  # cogwheel's, about the line of sight
    Column("spin#y_n", "s#yn", unless="spin#x spin#y"),
    Column("spin#_a", "spin# aspin#", unless="spin#z"),  # GWTC-1's
    Column("spin#_polar", "spin#polarangle tiltspin#", unless="cos_spin#_polar spin#x spin#y"),
    Column("spin#_azimuthal", "spin#azimuthalangle", unless="spin#x spin#y"),
    Column("inclination", "inclinationangle", unless="theta_jn cos_theta_jn"),
    Column("cos_inclination", "cosiota cosinclination cosincl cosinc", unless="inclination theta_jn cos_theta_jn"),
    Column("coa_phase", "orbitalphase orbphase phiorb phi0 phic coalescencephase referencephase"),
    Column("polarization", "polarisation polarizationangle", signals_only=True),
    Column("lambda#", "l#"),  # cogwheel's
)
_BY_SPELLING = {
    spelling.replace("#", body): (column.name.replace("#", body), column)
    for column in _COLUMNS
    for spelling in (column.name.replace("_", ""), *column.spellings.split())
    for body in "12"
}
OPTIONAL = tuple(dict.fromkeys(name for name, column in _BY_SPELLING.values() if column.optional))
# Where PyCBC and GstLAL keep what `sngl_inspiral` has no column for, and where sbank does in a precessing bank.
XML_NAMES = {"alpha6": "f_lower", "alpha3": "inclination", "Gamma0": TEMPLATE_ID}
SBANK_XML_NAMES = {"alpha4": "polarization", "alpha5": "orbital_phase"}

# What treebank writes beside a template's parameters. In anyone else's XML, `chi` and `Gamma0` may mean more.
BOOKKEEPING = re.compile(r"template_(id|hash|duration)|cell_(path|(min|max)(_log10_mass[12]|_chi_eff)?)")
OUR_XML_COLUMNS = ("mchirp", "mtotal", "eta", "chi", "Gamma0", "event_id", "process_id")


def column_of(typed: str, *, bank: bool) -> str | None:
    """Return the column that a file's name stands for, if it is one that is read."""
    name, column = _BY_SPELLING.get(plain(typed), (None, None))
    return name if column and not (column.signals_only if bank else column.bank_only) else None


def stand_ins(names: Mapping[int, str], known: Collection[str], *, bank: bool) -> dict[int, str]:
    """Return those of a file's names that stand in for a column which is not among the known ones."""
    spelt = {plain(name): at for at, name in reversed(list(names.items()))}
    if "l2" not in spelt:
        spelt.pop("l1", None)  # alone, it is the detector in Livingston
    found = {}
    for column, body in product(_STAND_INS, "12"):
        name, spellings, unless = (each.replace("#", body) for each in (column.name, column.spellings, column.unless))
        at = next((spelt[each] for each in spellings.split() if each in spelt), None)
        if at is not None and not {name, *unless.split()} & set(known) and not (bank and column.signals_only):
            found[at] = name
    return found


def further_columns(names: Iterable[str]) -> list[str]:
    """Return the columns of a bank of ours that shape a waveform, but for masses, aligned spins, model and band."""
    usual = (*BASIC, APPROXIMANT, "f_lower", "f_final")
    return [name for name in names if name not in usual and not BOOKKEEPING.fullmatch(name)]


def plain(name: str) -> str:
    """Drop a name's unit, letter case and punctuation."""
    return re.sub(r"\(.*\)|\[.*\]|[^a-z0-9]", "", name.lower().replace("\u03c7", "chi"))
