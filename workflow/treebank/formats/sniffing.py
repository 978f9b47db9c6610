"""What kind of file a user gave. The content decides, as names are often wrong."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase, BytesIO
from pathlib import Path
from typing import Any, Literal, cast

import h5py

from ..disk.reading import decode
from ..errors import InputError, RunError

_HEAD = 4096
_MOST_BYTES = 2**28  # of a file that is read whole
_UNREADABLE = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"version https://git-lfs": "a Git LFS pointer, not the file itself",
    b"ARROW1": "a Feather table",
    b"PAR1": "a Parquet table",
    b"\x28\xb5\x2f\xfd": "packed with zstd, not gzip, bzip2 or xz",
    **dict.fromkeys((b"\x80\x04\x95", b"\x80\x05\x95"), "a Python pickle, which could run any code if it were loaded"),
}
_PACKERS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_HDF_MARK = b"\x89HDF\r\n\x1a\n"


@contextmanager
def opened(path: Path) -> Iterator[BufferedIOBase]:
    """Yield a file's bytes as a stream, unpacked if it is compressed."""
    packer = None
    try:
        with path.open("rb") as file:
            packer = _packer(file.peek(_HEAD))
            yield cast(BufferedIOBase, _PACKERS[packer][1](file)) if packer else file
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if isinstance(error, OSError) and (error.errno or not packer):
            raise InputError(f"cannot read {path}: {error.strerror}; give the path of a readable file") from None
        raise InputError(f"{path} is a damaged {packer} file ({error}); copy it again") from None


def _packer(head: bytes) -> str | None:
    return next((name for name, (mark, _) in _PACKERS.items() if re.match(mark, head)), None)


def content(path: Path) -> bytes:
    """Return a file's uncompressed bytes, up to a limit."""
    with opened(path) as stream:
        data = stream.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path} is over the limit of {_MOST_BYTES // 2**20} MiB; check that it is the right file")
    return data


def file_format(path: Path) -> Literal["hdf", "xml", "npy", "json", "text"]:
    """Name a file's format."""
    with opened(path) as stream:
        if not stream.seekable() or not path.is_file():
            raise InputError(f"{path} is a pipe or a device; save its content in a file, and give that")
        head = stream.read(_HEAD)
    if not head:
        raise InputError(f"{path} is empty; check that it is the right file")
    if head.startswith(_HDF_MARK) or h5py.is_hdf5(path):
        return "hdf"
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    text = decode(head)
    known = (name for mark, name in _UNREADABLE.items() if head.startswith(mark))
    if kind := next(known, "a binary file of an unknown kind" if "\0" in text else None):
        raise InputError(f"{path} is {kind}; give text (such as CSV), LIGO_LW XML or HDF5")
    if re.match(r'\s*(?:\[\s*)?\{\s*"', text):
        return "json"
    return "xml" if text.lstrip().startswith(("<?xml", "<!", "<LIGO_LW")) else "text"


@contextmanager
def opened_hdf(path: Path) -> Iterator[h5py.File]:
    """Yield an HDF5 file to read. Whatever is amiss in its layout is bad input."""
    try:
        with _without_a_lock(path) as file:
            yield file
    except (InputError, RunError):
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path} is HDF5 that cannot be read ({error}); check the file, or copy it again") from None


def _without_a_lock(path: Path) -> h5py.File:
    """Reading needs no lock, and some network file systems have none."""
    with path.open("rb") as file:
        if _packer(file.read(_HEAD)):
            return h5py.File(BytesIO(content(path)), "r")
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        return h5py.File(path, "r")  # HDF5 insists on a lock if this process already has the file open with one
