"""Anyone's list of binaries, be it a bank or injections: HDF5, LIGO_LW XML, JSON or text."""

import json
import re
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.coordinates import coordinates_to_binaries
from treebank_core.space.parameters import BASIC, F_REF, IN_PLANE, MASSES, parameter_named
from treebank_core.waves.own_parameters import OwnParameters, Value

from ..errors import InputError
from . import csv
from .columns import APPROXIMANT, OPTIONAL, OUR_XML_COLUMNS, SBANK_XML_NAMES, TEMPLATE_ID, XML_NAMES, column_of
from .hdf import COMPRESSED_WAVEFORMS
from .header import Header, Ignored, columns_read, how_to_ignore
from .listing import Listing, checked
from .manifold import is_seed
from .masses import mass_columns, with_masses
from .sniffing import file_format, opened_hdf
from .spins import with_components
from .tables import Table, as_text, chosen_table, file_and_table, read_json
from .text import TextTable, are_units, trimmed

_CHUNK = 2**16  # rows
_MANIFOLD_TREE = re.compile(
    "mins|maxes|gs|pns|lefts|rights|(pn_flat_)?metric|constraint_sets|default_constraint_set_name|__process|exclusion_.*"
)


def read_binaries(
    path: Path,
    tables: tuple[str, ...],
    most_rows: int,
    *,
    bank: bool,
    f_ref: float = 20.0,
    ignored: Ignored | None = None,
    own: OwnParameters | None = None,
    rows: range | None = None,
) -> Listing:
    """Read and check a list. In XML, it is the first of `tables` that has rows.

    A bank always has the columns `f_lower` and `f_final`, which are zero where a row gives none. Bilby's angles
    are taken at `f_ref` in rows that name no frequency. No column is `ignored` in a bank that treebank wrote.
    The columns of a model's `own` parameters are read too, and in such a bank those of its own config. If a file
    has `rows_of_ours`, some consecutive `rows` of those can be read alone.
    """
    path, wanted = file_and_table(path)
    kind, ignored, own = file_format(path), ignored or Ignored(), own or OwnParameters()
    if kind == "npy":
        raise InputError(f"{path} is a NumPy array, which names no columns; give HDF5, LIGO_LW XML or text")
    if wanted and kind not in ("hdf", "json"):
        raise InputError(f"{path} is a file, and only HDF5 and JSON have tables to choose; leave out /{wanted}")
    if kind == "hdf":
        listing = _from_hdf(path, wanted, most_rows, bank, ignored, own, rows)
    elif kind == "json":
        listing = _from_json(path, wanted, most_rows, bank, ignored, own)
    elif kind == "xml":
        listing = _from_xml(path, tables, most_rows, bank, ignored)
    else:
        listing = _from_text(path, most_rows, bank, Ignored() if bank and csv.is_export(path) else ignored, own)
    return _completed(listing, bank, f_ref)


def rows_of_ours(path: Path) -> int:
    """Count the rows of an HDF5 bank as treebank writes them. Any other file has none."""
    if not path.is_file() or file_format(path) != "hdf":
        return 0
    with opened_hdf(path) as file:
        if not _our_attributes(file) or is_seed(file):
            return 0
        first, *others = {getattr(file[name], "shape", ())[:1] for name in file if name != COMPRESSED_WAVEFORMS} or {()}
        return int(first[0]) if first and not others else 0


def signals_from(label: str, columns: Mapping[str, Array], f_ref: float, own: OwnParameters) -> Listing:
    """Check (N,) columns from Python as a file's would be. Errors name the label in place of a path."""
    header = Header(Path(label), columns, False, Ignored(), own=own)
    header.suspects = {}  # the caller refuses every column that is unused
    return _completed(_from_columns(header, list(columns.values()), "arrays", len(columns["mass1"])), False, f_ref)


def _completed(listing: Listing, bank: bool, f_ref: float) -> Listing:
    listing = with_masses(listing)
    columns, none = listing.columns, np.broadcast_to(0.0, len(listing.columns["mass1"]))
    if bank:
        listing = replace(listing, columns=dict.fromkeys(OPTIONAL, none) | columns)
    start = columns.get("f_lower", none)
    if not bank:
        listing.refuse(~((start >= 0) & (start <= F_REF.limits[1])), "give an f_lower in Hz, or 0 for none", "f_lower")
    # As in PyCBC, a row with no f_ref has its f_lower for one.
    lacking = (start > 0) & (columns.get("f_ref", none) == 0)
    reference = np.where(lacking, start, columns.get("f_ref", none))
    listing = with_components(checked(listing), np.where(reference > 0, reference, f_ref))
    if bank or "f_lower" not in columns:
        return listing
    if lacking.any() and any(parameter_named(name).at_f_ref for name in listing.binaries().trimmed().columns):
        return replace(listing, columns=listing.columns | {"f_ref": reference}, f_ref_is_f_lower=lacking)
    rest = {name: column for name, column in listing.columns.items() if name != "f_lower"}
    return replace(listing, columns=rest, unused=listing.unused + (listing.typed["f_lower"],) * bool(start.any()))


class _Models:
    """The approximants of a file's rows, gathered a few at a time."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._rows = array("i")

    def add(self, names: Sequence[str | bytes]) -> None:
        numbers = {
            name: self._numbers.setdefault(as_text(name).strip(), len(self._numbers)) for name in dict.fromkeys(names)
        }
        self._rows.extend(map(numbers.__getitem__, names))

    def of(self, rows: int) -> tuple[tuple[str, ...], Array]:
        """Return the distinct names, and each row's place among them. One name alone holds for all rows."""
        names = tuple(self._numbers) if any(self._numbers) else ()
        return names, np.array(self._rows) if len(names) > 1 else np.zeros(rows, np.intc)


def _from_text(path: Path, most_rows: int, bank: bool, ignored: Ignored, own: OwnParameters) -> Listing:
    table = TextTable.read(path)
    heading, names, layout = _heading(table)
    header, models = Header(path, names, bank, ignored, own=own), _Models()
    lines, values = array("q"), {at: array("d") for at in header.numbers}
    blank = set(header.suspects)
    words: dict[int, set[str]] = {at: set() for at in header.fixed}
    for line, cells in table.rows(after=heading):
        if not lines and (are_units(cells) or all(are_units(cells[at : at + 1]) for at in header.masses)):
            continue
        table.check_row(line, cells, len(names))
        lines.append(line)
        for at, name in header.numbers.items():
            number = 0.0 if name in OPTIONAL and not cells[at] else table.number(cells[at])
            if number is None and name != TEMPLATE_ID:
                raise table.bad_line(line, f"{name} is {cells[at]!r}; give a number, or put # before the line")
            values[at].append(np.nan if number is None else number)
        blank -= {at for at in blank if abs(table.number(cells[at]) or 0) > 0}
        for at in words:
            words[at].add(cells[at].strip())
        if header.approximant is not None:
            models.add([cells[header.approximant]])
        _check_length(path, len(lines), most_rows)
    columns = {at: np.array(column) for at, column in values.items()}

    def distinct(at: int) -> set[Value]:
        is_text = isinstance(own.fixed[header.fixed[at]], str)
        return {word if is_text or (number := table.number(word)) is None else number for word in words[at]}

    named = models.of(len(lines))
    return header.listing(layout, columns, lambda at: at not in blank, named, distinct, lines=np.array(lines))


def _heading(table: TextTable) -> tuple[int, list[str], str]:
    """Return the line above the rows, the columns' names, and the layout in words."""
    first_line, first = table.first_numbers()
    above = list(table.headings(first_line))
    width = len(trimmed(first))
    for line, names in above:
        fixes_masses = width in (0, len(trimmed(names))) and mass_columns(dict(enumerate(names)))
        if fixes_masses or sum(bool(column_of(name, bank=True)) for name in names) > 1:
            return line, trimmed(names), table.describe()
    # Names that are not known may well mean other quantities, such as the chirp times.
    if named := next((names for _, names in above if len(trimmed(names)) == width > 1 and not are_units(names)), None):
        Header(table.path, trimmed(named), True, Ignored())
    if width not in (len(MASSES), len(BASIC)):
        raise InputError(
            f"{table.path} has no line that names its columns, and {width} columns of numbers; "
            "put a line such as `mass1 mass2 spin1z spin2z` above them"
        )
    names = list(BASIC[:width])
    return first_line - 1, names, f"{table.describe()}, no header: taken as {', '.join(names)}"


def _check_length(path: Path, rows: int, most_rows: int) -> None:
    if rows > most_rows:
        raise InputError(f"{path} has over {most_rows:,} rows, the limit; divide the file")


def _from_xml(path: Path, tables: tuple[str, ...], most_rows: int, bank: bool, ignored: Ignored) -> Listing:
    from .ligolw import read_tables

    def to_read(table: str, names: list[str]) -> list[str]:
        aliases = XML_NAMES | SBANK_XML_NAMES if table == "sngl_inspiral" else {}
        usual = {at: aliases.get(name, name) for at, name in enumerate(names)}
        read = mass_columns({at: name for at, name in usual.items() if not ignored.has(names[at])})
        read |= columns_read(usual, bank=bank) | {at: "" for at, name in usual.items() if name == "orbital_phase"}
        return [names[at] for at in sorted(read) if read[at] != APPROXIMANT]

    found = read_tables(path, tables, to_read, most_rows)
    table = next((name for name in tables if any(found.columns.get(name, {}).values())), None)
    if table is None:
        raise InputError(f"{path} has no {' or '.join(tables)} table with rows; check that it is the right file")
    # An empty cell is zero, except among the masses and the aligned spins.
    read = {
        name: np.array(column)
        if column_of(name, bank=bank) in BASIC
        else np.nan_to_num(column, True, 0, np.inf, -np.inf)
        for name, column in found.columns[table].items()
    }
    others = [name for name in found.filled[table] if not (found.attributes and name in OUR_XML_COLUMNS)]
    ids = read.get("Gamma0", np.empty(0))
    if (ids % 1).any() or len(np.unique(ids)) < len(ids):  # PyCBC's own banks have a metric there, and others nothing
        others += ["Gamma0"] * bool(read.pop("Gamma0").any())
    aliases = {name: usual for name, usual in XML_NAMES.items() if name in read}
    if any(np.any(read.get(part.name, 0)) for part in IN_PLANE):
        aliases |= {name: usual for name, usual in SBANK_XML_NAMES.items() if name in read}
    for name in SBANK_XML_NAMES.keys() & read.keys():
        if not read[name].any():
            del read[name]
    if "alpha5" in read and "alpha5" in aliases and not np.any(read.get("coa_phase", 0)):
        read.pop("coa_phase", None)  # sbank leaves it empty
    names = [*read, *(name for name in others if not column_of(name, bank=bank))]
    header = Header(path, names, bank, Ignored() if bank and found.attributes else ignored, aliases)
    header.unused += tuple(name for name in others if column_of(name, bank=bank))  # PyCBC takes no model from XML
    values = dict(enumerate(read.values()))
    models = _Models().of(len(values[0]))
    return header.listing(f"LIGO_LW XML, {table}", values, lambda _: True, models, attributes=found.attributes)


def _from_hdf(
    path: Path, wanted: str, most_rows: int, bank: bool, ignored: Ignored, own: OwnParameters, rows: range | None
) -> Listing:
    with opened_hdf(path) as file:
        if is_seed(file):
            raise InputError(
                f"{path} is a seed for SGNL's SNR optimizer, and holds a bank's cells but not its templates; "
                "give the run folder that it was exported from, or its bank.hdf"
            )
        attributes, aliases = _our_attributes(file), {}
        if attributes and not wanted:
            table, layout = Table("", {name: file[name] for name in file if name != COMPRESSED_WAVEFORMS}), "HDF5"
        elif "mins" in file and "maxes" in file and "mass1" not in file and not wanted:
            table, aliases = _manifold_table(path, file, most_rows), {"ids": TEMPLATE_ID}
            layout = "HDF5, the centers of sgn-manifold's cells"
        else:
            table = chosen_table(path, file, wanted)
            layout = f"HDF5{table.describe()}"
        own = _with_stored(own, attributes.get("config", {})) if bank else own
        header = Header(path, table.items, bank, Ignored() if bank and attributes else ignored, aliases, own)
        stored = list(table.items.values())
        more: dict[str, Any] = {"attributes": attributes, "table": table.name}
        if rows is not None:
            _check_length(path, count := len(stored[0]), most_rows)
            used = {*header.numbers, *header.suspects, *header.fixed, header.approximant}
            stored = [each[rows.start : rows.stop] if at in used else None for at, each in enumerate(stored)]
            more |= {"rows_before": rows.start, "rows_after": count - rows.stop}
        return _from_columns(header, stored, layout, most_rows, **more)


def _with_stored(own: OwnParameters, config: Mapping[str, Any]) -> OwnParameters:
    """Add the parameters of the config that a bank was built with. One that has a range in either is not fixed."""
    ranged, values = (config.get(section, {}).get("parameters", {}) for section in ("region", "waveform"))
    ranged = {name: tuple(ends) for name, ends in ranged.items()} | dict(own.ranged)
    fixed = {name: each for name, each in (dict(own.fixed) | values).items() if name not in ranged}
    return OwnParameters(ranged, {name: each for name, each in fixed.items() if parameter_named(name).is_models_own})


def _from_json(path: Path, wanted: str, most_rows: int, bank: bool, ignored: Ignored, own: OwnParameters) -> Listing:
    try:
        table = chosen_table(path, read_json(path), wanted)
        header = Header(path, table.items, bank, ignored, own=own)
        stored = [np.array(item, object) if isinstance(item, list) else item for item in table.items.values()]
        return _from_columns(header, stored, f"JSON{table.describe()}", most_rows, table=table.name)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is JSON that cannot be read as a table ({error}); check the file") from None


def _from_columns(header: Header, stored: list[Any], layout: str, most_rows: int, **more: Any) -> Listing:
    """Read the columns that a header asks for. Each is an array, a single value, or a dataset on disk."""
    read = [*header.numbers, *([] if header.approximant is None else [header.approximant])]
    shapes: dict[int, Any] = {at: () if isinstance(stored[at], Mapping) else np.shape(stored[at]) for at in read}
    shape, *others = set(shapes.values()) - {()} or {(1,)}
    if others or len(shape) > 1:
        listed = ", ".join(f"{header.names[at]} {shapes[at]}" for at in read)
        fix = ", as pycbc_inference_extract_samples does for a sampler's chains" * (len(shape) > 1)
        raise InputError(f"{header.path} has columns of the shapes {listed}; give each one value for every row{fix}")
    _check_length(header.path, shape[0], most_rows)
    values = {}
    for at, column in header.numbers.items():
        if (numbers := _numbers(stored[at])) is None and column != TEMPLATE_ID:  # words are no ids
            raise InputError(
                f"{header.path}: {header.names[at]} holds something other than real numbers; mend it, or pass over it "
                f"with {how_to_ignore([header.names[at]])}"
            )
        values[at] = np.broadcast_to(np.nan if numbers is None else numbers, shape)
    models = _Models()
    if header.approximant is not None and np.shape(names := stored[header.approximant]):
        for start in range(0, shape[0], _CHUNK):
            models.add(names[start : start + _CHUNK].tolist())
    elif header.approximant is not None:
        models.add([names[()] if isinstance(names, h5py.Dataset) else names])

    def is_filled(at: int) -> bool:
        return (numbers := _numbers(stored[at])) is not None and bool((np.abs(numbers) > 0).any())

    def distinct(at: int) -> set[Value]:
        found = set(np.asarray(stored[at]).ravel().tolist())
        return {as_text(each).strip() if isinstance(each, bytes | str) else each for each in found}

    return header.listing(layout, values, is_filled, models.of(shape[0]), distinct, **more)


def _numbers(item: Any) -> Array | None:
    """Return a column as real numbers, if it holds such. One complex column can make all of a table's complex."""
    if isinstance(item, Mapping):
        return None
    values = np.asarray(item)
    if values.dtype.kind == "c":
        return None if values.imag.any() else values.real.astype(float)
    try:
        return np.asarray(values, float)
    except (OverflowError, TypeError, ValueError):
        return None


def _our_attributes(file: h5py.File) -> dict[str, Any]:
    """Return what treebank stored, but only the version of a format that it may not know."""
    if "format_version" not in file.attrs or "gw-treebank" not in str(file.attrs.get("versions")):
        return {}
    attributes: dict[str, Any] = {"format_version": int(file.attrs["format_version"])}
    if "config" in file.attrs and "noise_checksum" in file.attrs:
        attributes |= {"config": json.loads(file.attrs["config"]), "noise_checksum": file.attrs["noise_checksum"]}
    return attributes


def _manifold_table(path: Path, file: h5py.File, most_rows: int) -> Table:
    """sgn-manifold stores cells in the tree's own coordinates, and its templates are their centers."""
    _check_length(path, len(file["mins"]), most_rows)
    centers = (file["mins"][...] + file["maxes"][...]) / 2
    if centers.shape[1:] != (3,) or "metric/coord_func/log10m1_log10m2_chi" not in file:
        raise InputError(f"{path} has cells, but not in log10 mass1, log10 mass2 and chi; export it as XML")
    others = {name: item for name, item in file.items() if not _MANIFOLD_TREE.fullmatch(name)}
    return Table("", coordinates_to_binaries(centers).columns | others)
