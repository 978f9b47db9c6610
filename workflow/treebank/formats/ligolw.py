"""LIGO_LW XML, through igwn-ligolw. Rows are streamed both ways, as an object for each would take gigabytes."""

import gzip
import io
import json
import re
from array import array
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any
from xml.sax import SAXException
from xml.sax.xmlreader import AttributesImpl

import numpy as np
from igwn_ligolw import ligolw, lsctables

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.space.parameters import BASIC

from ..disk.reading import decode
from ..disk.writing import replacing
from ..errors import InputError
from ..system.progress import say
from .columns import further_columns
from .sniffing import content, opened

_PROGRAM = "treebank"
_MOST_ID = 2**24  # the last whole number that float32 counts to
_DIGITS = 8  # of a real_4, whenever a pipeline writes the table again
_FORMATS = {"real_4": f"%.{_DIGITS}g", "real_8": "%.16g", "int_8s": "%d"}
_CHUNK = 20_000  # rows
_GZIP_LEVEL = 3  # igwn-ligolw's own
_Choice = Callable[[str, list[str]], list[str]]  # from a table's name and its columns, those to read


def write_xml(path: Path, columns: Mapping[str, Array], attributes: Mapping[str, Any], *, compress: bool) -> None:
    """Write a bank as a `sngl_inspiral` table with every column. The attributes go in `process_params`."""
    document = ligolw.Document()
    root = document.appendChild(ligolw.LIGO_LW())
    parameters = {name: json.dumps(value) for name, value in attributes.items()}
    document.register_process(_PROGRAM, parameters, version=attributes["versions"]["gw-treebank"])
    table = root.appendChild(lsctables.SnglInspiralTable.new(list(lsctables.SnglInspiralTable.validcolumns)))
    stream = table.childNodes[-1]
    table.replaceChild(_ColumnStream(stream.attributes, _inspiral_columns(path, columns)), stream)
    with (
        replacing(path) as partial,
        partial.open("wb") as file,
        gzip.GzipFile("", "wb", _GZIP_LEVEL, file) if compress else nullcontext(file) as target,
        io.TextIOWrapper(target, "utf-8") as text,
    ):
        document.write(text)


def check_ids(path: Path, highest: int) -> None:
    """Refuse a bank whose ids reach so high that XML cannot hold them."""
    if highest > _MOST_ID:
        raise InputError(
            f"{path}: XML holds template ids only up to {_MOST_ID:,}, and this bank reaches {highest:,}; "
            "export to .hdf, or divide the region among several banks"
        )


def _inspiral_columns(path: Path, columns: Mapping[str, Array]) -> dict[str, Array]:
    if lacking := further_columns(columns):
        raise InputError(f"{path}: XML has no column for {' or '.join(lacking)}; export this bank to .hdf or .csv")
    ids = columns["template_id"]
    check_ids(path, int(ids.max()))
    binaries = Binaries.among({name: _rounded(columns[name]) for name in BASIC})
    single = binaries.table().astype(np.float32)
    order = np.lexsort(single.T)
    if len(same := np.flatnonzero(~np.diff(single[order], axis=0).any(axis=1))):
        first, second = ids[order[same[0] : same[0] + 2]]
        raise InputError(
            f"{path}: templates {first} and {second} are the same in XML's float32, which PyCBC refuses; "
            "export to .hdf, or build with a lower bank.minimal_match"
        )
    if len(names := sorted(name.decode() for name in set(np.asarray(columns.get("approximant", ())).tolist()))) > 1:
        say(f"warning: XML has no column for approximant, so {path} cannot tell {', '.join(names)} apart; .hdf can")
    return {
        **binaries.columns,
        "mchirp": binaries.chirp_mass,
        "mtotal": binaries.total_mass,
        "eta": binaries.symmetric_ratio,
        "chi": binaries.chi_eff,
        "template_duration": columns["template_duration"],
        "f_final": columns["f_final"],
        "alpha6": columns["f_lower"],  # where PyCBC looks for it
        "Gamma0": ids,  # where GstLAL and SGNL look for it
        "event_id": ids,
    }


def _rounded(values: Array) -> Array:
    """Return the numbers as they will be printed."""
    scale = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.maximum(np.abs(values), 1e-30))))
    return np.rint(values * scale) / scale


class _ColumnStream(ligolw.Table.Stream):
    """A table's rows, written from arrays. A column without one is zero or empty."""

    def __init__(self, attributes: Any, columns: Mapping[str, Array]) -> None:
        super().__init__(attributes)
        self._columns = columns

    def write(self, fileobj: IO[str], indent: str = "") -> None:
        types = dict(zip(self.parentNode.columnnames, self.parentNode.columntypes, strict=True))
        filled = [self._columns[name] for name in types if name in self._columns]
        row = f"\n{indent}\t" + ",".join(
            _FORMATS[kind] if name in self._columns else '""' if kind == "lstring" else "0"
            for name, kind in types.items()
        )
        fileobj.write(self.start_tag(indent))
        for start in range(0, len(filled[0]), _CHUNK):
            rows = zip(*(column[start : start + _CHUNK].tolist() for column in filled), strict=True)
            fileobj.write("," * (start > 0) + ",".join(row % values for values in rows))
        fileobj.write(f"\n{self.end_tag(indent)}\n")


@dataclass
class Tables:
    """Some columns of a document's tables, and the attributes that treebank left in it."""

    columns: dict[str, dict[str, array]] = field(default_factory=dict)
    filled: dict[str, list[str]] = field(default_factory=dict)  # the other columns that are not all zero or empty
    attributes: dict[str, Any] = field(default_factory=dict)
    programs: set[str] = field(default_factory=set)


class _HeadRead(Exception):
    """The tables that say who wrote a bank have gone by."""


class _TableReader(ligolw.PartialLIGOLWContentHandler):
    """Keeps numbers from some tables, whatever other columns they have, and `ilwd:char` ids too."""

    def __init__(self, found: Tables, tables: Collection[str], to_read: _Choice, most_rows: int) -> None:
        wanted = {*tables, "process", "process_params"}
        super().__init__(
            ligolw.Document(), lambda tag, attrs: tag == "Table" and ligolw.Table.TableName(attrs["Name"]) in wanted
        )
        self._found, self._to_read, self._most_rows = found, to_read, most_rows

    def startColumn(self, parent: Any, attrs: Any) -> Any:
        parent.validcolumns = None
        kind = attrs["Type"].replace("ilwd:char", "lstring")
        return super().startColumn(parent, AttributesImpl({"Name": attrs["Name"], "Type": kind}))

    def startStream(self, parent: Any, attrs: Any) -> Any:
        parent.RowType = SimpleNamespace
        parent.append = self._note if parent.Name.startswith("process") else self._collector(parent)
        return parent.Stream(attrs).config(parent)

    def _note(self, row: SimpleNamespace) -> None:
        self._found.programs.add(program := getattr(row, "program", ""))
        if program == _PROGRAM and hasattr(row, "param"):
            self._found.attributes[row.param.removeprefix("--").replace("-", "_")] = json.loads(row.value)

    def _collector(self, table: Any) -> Callable[[SimpleNamespace], None]:
        if not self._most_rows:
            raise _HeadRead
        if table.Name in self._found.columns:
            raise ValueError(f"a second {table.Name} table; join the two with igwn_ligolw_add")
        names = list(map(str, table.columnnames))
        columns = self._found.columns[str(table.Name)] = {name: array("d") for name in self._to_read(table.Name, names)}
        if not columns:
            raise ValueError(f"the {table.Name} table has no masses")
        filled = self._found.filled[str(table.Name)] = []
        blank = [name for name in names if name not in columns]

        def collect(row: SimpleNamespace) -> None:
            cells = vars(row)
            for name, column in columns.items():
                column.append(np.nan if cells[name] is None else cells[name])
            if len(column) > self._most_rows:
                raise ValueError(f"over {self._most_rows:,} rows, the limit; divide the file")
            if any(map(cells.__getitem__, blank)):
                filled.extend(name for name in blank if cells[name])
                blank[:] = [name for name in blank if not cells[name]]

        return collect


def read_tables(path: Path, tables: Collection[str], to_read: _Choice, most_rows: int) -> Tables:
    """Read those of the tables and columns that a file has. With `most_rows` zero, stop at the first such table."""
    found = Tables()
    with opened(path) as stream, _parsing(path), suppress(_HeadRead):
        as_written = stream.read(2) in (b"<?", b"<L")
        stream.seek(0)
        reader = _TableReader(found, tables, to_read, most_rows)
        ligolw.make_parser(reader).parse(stream if as_written else _as_utf8(path))
    return found


def is_export(path: Path) -> bool:
    """Tell whether treebank, and no program after it, wrote a file."""
    return read_tables(path, ["sngl_inspiral"], lambda *_: [], 0).programs == {_PROGRAM}


def read_series(path: Path) -> list[tuple[str, Array, Array]]:
    """Return the instrument, the frequencies and the values of each frequency series that has any."""
    document = ligolw.Document()
    handler = ligolw.PartialLIGOLWContentHandler(
        document, lambda tag, attrs: tag == "LIGO_LW" and attrs.get("Name") == "REAL8FrequencySeries"
    )
    found = []
    with _parsing(path):
        ligolw.make_parser(handler).parse(_as_utf8(path))
        for element in document.childNodes:
            parameters = {str(param.Name): param.value for param in element.getElementsByTagName("Param")}
            (table,) = element.getElementsByTagName("Array")
            # The table's own frequencies count from 0 Hz whatever f0 is, so only its step is used.
            step, values = table.getElementsByTagName("Dim")[0].Scale, np.array(table.array[1], float)
            if len(values):
                frequency = parameters["f0"] + step * np.arange(len(values))
                found.append((str(parameters.get("instrument") or ""), frequency, values))
    return found


def _as_utf8(path: Path) -> io.BytesIO:
    """Return a file without its declaration, which an editor leaves as it was when it changes the encoding."""
    return io.BytesIO(re.sub(r"^\s*<\?xml[^>]*>", "", decode(content(path))).encode())


@contextmanager
def _parsing(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        SAXException,
        ligolw.ElementError,
        AttributeError,
        LookupError,
        MemoryError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"{path} cannot be read as LIGO_LW XML: {error}; check the file, or copy it again") from None
