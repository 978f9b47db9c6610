"""The verb that writes a bank for a pipeline."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import InputError
from ..system.progress import say
from .building import Folder
from .signal_options import MemoryOption, WorkersOption

_TOLERANCE = 0.001  # PyCBC's own default
# Under the first, the tolerance nears the error of PyCBC's own single precision. The second is a bank's whole mismatch.
_LEAST_TOLERANCE, _MOST_TOLERANCE = 1e-5, 0.1
_MOST_PARTS = 100_000


class Half(StrEnum):
    """One of a bank's two halves."""

    left = "left"
    right = "right"


class Consumer(StrEnum):
    """A program that takes something other than the bank."""

    manifold = "manifold"


def export(
    folder: Folder,
    file: Annotated[
        Path, Argument(metavar="FILE", help="The file to write: .hdf, .h5, .xml, .xml.gz or .csv.", show_default=False)
    ],
    half: Annotated[
        Half | None, Option(case_sensitive=False, help="Write one of two halves that each span the region.")
    ] = None,
    compress: Annotated[
        bool, Option("--compress", help="Add each template's waveform, compressed as PyCBC reads it.")
    ] = False,
    tolerance: Annotated[
        float | None,
        Option(metavar="MISMATCH", help=f"The most that a compressed waveform may be off. [default: {_TOLERANCE}]"),
    ] = None,
    parts: Annotated[
        int | None,
        Option(metavar="N", min=1, max=_MOST_PARTS, help="Write N files of even cost for PyCBC: FILE-0.hdf and on."),
    ] = None,
    workers: WorkersOption = None,
    consumer: Annotated[
        Consumer | None,
        Option(
            "--for", case_sensitive=False, help="Write the cells, and not the bank: a seed for SGNL's SNR optimizer."
        ),
    ] = None,
    memory: MemoryOption = None,
) -> None:
    """Write the bank for PyCBC, GstLAL or SGNL, or as CSV."""
    if consumer:
        others = {"--half": half, "--compress": compress, "--parts": parts, "--workers": workers}
        if given := [option for option, value in others.items() if value] + ["--tolerance"] * (tolerance is not None):
            raise InputError(f"{given[0]} is for a bank, and --for manifold writes a seed; remove one of the two")
        _export_seed(folder, file, memory)
        return
    for option, value in {"--tolerance": tolerance, "--workers": workers}.items():
        if value is not None and not compress:
            raise InputError(f"{option} is {value:g}, which only --compress uses; add that, or remove {option}")
    if tolerance is not None and not _LEAST_TOLERANCE <= tolerance <= _MOST_TOLERANCE:
        raise InputError(
            f"--tolerance is {tolerance:g}; give a mismatch within {_LEAST_TOLERANCE:g} to {_MOST_TOLERANCE:g}, "
            f"such as {_TOLERANCE}"
        )

    from ..finished import exports
    from ..run import summaries
    from ..system.process import keep_freed_memory, usable_cores

    keep_freed_memory()
    tolerance = tolerance or (_TOLERANCE if compress else None)
    written = exports.export(
        folder,
        file,
        half.value if half else None,
        parts=parts,
        tolerance=tolerance,
        workers=workers or usable_cores(),
        memory_gb=memory,
    )
    lines = [("bank", " to ".join(dict.fromkeys(map(str, (written.paths[0], written.paths[-1])))))]
    count = f"{written.templates:,}" + (f" of {written.whole:,}, the {half.value} half" if half else "")
    if parts:
        sizes = dict.fromkeys(f"{size:,}" for size in (written.templates // parts, -(-written.templates // parts)))
        count += f", with {' or '.join(sizes)} in each part"
    lines.append(("templates", count))
    if half:
        lines.append(("split", f"{written.split_checksum} (the other half must show the same)"))
    if tally := written.waveforms:
        lines += [
            (
                "compressed",
                f"to {tally.points / written.templates:,.0f} points a template on average; "
                f"the worst mismatch is {tally.worst:.2g}, for a tolerance of {tolerance:g}",
            ),
            (
                "for PyCBC",
                "give --use-compressed-waveforms --enable-bank-start-frequency, "
                f"and a --segment-length that is a power of 2, {tally.period:g} s or more",
            ),
        ]
    if advice := written.advice:
        lines += [
            ("splitter", advice.splitter),
            ("", "and your own choice of --instrument, --num-banks and --stats-file"),
            ("SVD builder", advice.svd_builder),
        ]
    print(summaries.table(lines), flush=True)
    for warning in advice.warnings if advice else ():
        say(f"warning: {warning}")


def _export_seed(folder: Path, file: Path, memory: float | None) -> None:
    from ..finished.seeds import export_seed
    from ..run import summaries

    written = export_seed(folder, file, memory)
    empty = written.templates - written.cells
    left_out = f"; the {empty:,} templates whose cell is empty are left out" if empty else ""
    lines = [
        ("seed", f"{file}, for the --seed-bank of SGNL's SNR optimizer"),
        ("cells", f"{written.cells:,}, each under its template's id{left_out}"),
        ("note", "this is a seed and not the bank: sgn-manifold takes each cell's center for its template"),
    ]
    print(summaries.table(lines))
