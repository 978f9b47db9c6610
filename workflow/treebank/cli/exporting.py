"""The verb that writes a bank for a pipeline."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .building import Folder


class Half(StrEnum):
    """One of a bank's two halves."""

    left = "left"
    right = "right"


def export(
    folder: Folder,
    file: Annotated[
        Path, Argument(metavar="FILE", help="The file to write: .hdf, .h5, .xml, .xml.gz or .csv.", show_default=False)
    ],
    half: Annotated[
        Half | None, Option(case_sensitive=False, help="Write one of two halves that each span the region.")
    ] = None,
) -> None:
    """Write the bank for PyCBC, GstLAL or SGNL, or as CSV."""
    from ..finished import exports
    from ..run import summaries

    written = exports.export(folder, file, half.value if half else None)
    lines = [("bank", str(file)), ("templates", f"{written.templates:,}")]
    if half:
        lines[1] = ("templates", f"{written.templates:,} of {written.whole:,}, the {half.value} half")
        lines.append(("split", f"{written.split_checksum} (the other half must show the same)"))
    print(summaries.table(lines))
