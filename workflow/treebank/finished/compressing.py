"""Writing banks with their compressed waveforms, a block of rows at a time, so that memory does not grow."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from treebank_core.derived.compression import Compressed, compress
from treebank_core.space.binaries import Binaries
from treebank_core.waves.generator import WaveformError
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import SignalModel

from ..config.approximants import fault, known_name, lack, some_and_extremes
from ..disk.spool import Columns
from ..errors import InputError, RunError
from ..formats import hdf
from ..formats.compressed import WaveformWriter
from ..system.interrupts import held_back
from ..system.pool import spread
from ..system.progress import Progress, showing

Reader = Callable[[range], Columns]  # of some consecutive rows of the bank

_BLOCK = 256  # rows that a worker compresses at a time
_READ_AT_ONCE = 16 * _BLOCK


@dataclass
class Tally:
    """What the waveforms that were written have in common."""

    points: int = 0
    worst: float = 0.0  # mismatch
    period: float = 1.0  # the shortest segment, in seconds, that has all their frequencies


class Compressor:
    """Writes the files of one export in turn, from one stream of waveforms."""

    def __init__(
        self, blocks: Iterator[tuple[Columns, list[Compressed]]], tolerance: float, progress: Progress
    ) -> None:
        self._blocks, self._tolerance, self._progress = blocks, tolerance, progress
        self.tally = Tally()

    def write(self, path: Path, rows: range, attributes: Mapping[str, Any]) -> None:
        """Write the next file."""
        with hdf.created(path, many_groups=True) as file:
            writer, tally, start = WaveformWriter(file, self._tolerance), self.tally, 0
            for columns, waveforms in islice(self._blocks, len(rows[::_BLOCK])):
                with held_back():
                    if not start:
                        hdf.lay_out(file, columns, len(rows), attributes)
                    for name, column in columns.items():
                        file[name][start : start + len(column)] = column
                    named = zip(columns["template_hash"].tolist(), waveforms, columns["template_duration"], strict=True)
                    for template_hash, waveform, duration in named:
                        writer.add(template_hash, waveform, duration)
                        tally.points += len(waveform.frequency)
                        tally.worst, tally.period = (
                            max(tally.worst, waveform.mismatch),
                            max(tally.period, waveform.period),
                        )
                start += len(waveforms)
                self._progress.advance(len(waveforms))


@contextmanager
def compressing(
    model: SignalModel, read: Reader, files: Sequence[range], tolerance: float, workers: int
) -> Iterator[Compressor]:
    """Check that every row's model can be made, and yield the writer of files that hold these rows."""
    total = sum(map(len, files))
    _check_models(model, read, range(total))
    blocks = (block for rows in files for block in _blocks(read, rows))
    results = spread(workers, partial(_with_waveforms, model, tolerance), blocks)
    with showing("compressing", total) as progress, closing(results):
        try:
            yield Compressor(results, tolerance, progress)
        except WaveformError as error:
            raise RunError(f"{error}; nothing was written. Export without --compress, or raise --tolerance") from None


def _blocks(read: Reader, rows: range) -> Iterator[Columns]:
    for first in range(0, len(rows), _READ_AT_ONCE):
        columns = read(rows[first : first + _READ_AT_ONCE])
        for start in range(0, len(columns["mass1"]), _BLOCK):
            yield {name: column[start : start + _BLOCK] for name, column in columns.items()}


def _with_waveforms(model: SignalModel, tolerance: float, columns: Columns) -> tuple[Columns, list[Compressed]]:
    names = columns["approximant"].astype(str).astype(object)
    templates = Templates(Binaries.among(columns, model.own.ranged), columns["f_lower"], columns["f_final"], names)
    return columns, compress(model, templates, columns["template_duration"], tolerance)


def _check_models(model: SignalModel, read: Reader, rows: range) -> None:
    """The build has tried its own model. A kept row may name any, and then another was matched in its place."""
    if why := lack(model):
        raise InputError(f'--compress needs the waveforms of "{model.approximant}", {why}; {why.fix}')
    samples: dict[str, Binaries] = {}
    for first in range(0, len(rows), _READ_AT_ONCE):
        columns = read(rows[first : first + _READ_AT_ONCE])
        for name in set(columns["approximant"].tolist()) - {model.approximant.encode()}:
            binaries = Binaries.among(columns, model.own.ranged).referred_to(columns["f_lower"])
            named = binaries[columns["approximant"] == name]
            samples[name.decode()] = some_and_extremes(Binaries.join(samples.get(name.decode(), named), named))
    for name, binaries in sorted(samples.items()):
        cause: object = "which neither LALSimulation nor PyCBC has here"
        if known_name(name) != name or (cause := fault(replace(model, approximant=name), binaries)):
            raise InputError(
                f'--compress needs every template\'s own waveform, and some name "{name}", {cause}; export without '
                "--compress, or give those rows another approximant in the bank that bank.extend names"
            )
