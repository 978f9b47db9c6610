"""The version of the format of run folders and banks."""

from pathlib import Path

from ..errors import InputError

FORMAT_VERSION = 4


def check_format_version(path: Path, found: object) -> None:
    """Refuse a run folder or a bank that a later release wrote."""
    if found not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format_version {found}, and this treebank reads 1 to {FORMAT_VERSION}; upgrade treebank"
        )
