"""Writing files that are whole or absent. A command's output replaces only an earlier one of its own kind."""

import hashlib
import os
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError, RunError

_RUN_FILES = {"bank.hdf", "summary.json", "failure.txt", "report.html", "treebank.lock"}


def check_output(path: Path, suffixes: Collection[str], is_earlier_output: Callable[[Path], bool]) -> str:
    """Refuse a path that is unsafe or impossible to write, and return which of the suffixes it has.

    `is_earlier_output` is asked about a file that is already there. If it fails to read the file, that is a no.
    """
    suffix = next((suffix for suffix in suffixes if path.name.lower().endswith(suffix)), None)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give the name of a file that ends in {', '.join(suffixes)}")
        if suffix is None:
            raise InputError(f"{path} does not name a format; give a name that ends in {', '.join(suffixes)}")
        if not path.parent.is_dir():
            raise InputError(f"the folder of {path} does not exist; make it first, or give another path")
        if _belongs_to_a_run(Path(os.path.realpath(path))):
            raise InputError(f"{path} is one of a run's own files; give another name")
        if not os.access(path.parent, os.W_OK | os.X_OK):
            raise InputError(f"the folder of {path} cannot be written; give another path")
        if os.path.lexists(path) and not _is_replaceable(path, is_earlier_output):
            raise InputError(
                f"{path} exists, and is not an earlier output of this command; give another name, or remove it first"
            )
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}; give another path") from None
    return suffix


def check_output_folder(folder: Path) -> None:
    """Refuse a folder for outputs that is not there and cannot be made."""
    try:
        if folder.is_dir():
            return
        if os.path.lexists(folder):
            raise InputError(f"{folder} exists, and is not a folder; give another name")
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}; give another path") from None
    check_output(folder, ("",), lambda _: False)


def _belongs_to_a_run(path: Path) -> bool:
    beside_store = (path.parent / "run.zarr").exists() and path.name.lower() in _RUN_FILES
    return beside_store or any(folder.name == "run.zarr" for folder in path.parents)


def _is_replaceable(path: Path, is_earlier_output: Callable[[Path], bool]) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    try:
        return path.stat().st_size == 0 or is_earlier_output(path)
    except (OSError, EOFError, LookupError, TypeError, ValueError):
        return False


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a name to write to, which takes the place of `path` only if the block ends well."""
    partial = partial_path(path)
    try:
        yield partial
        flush_to_disk(partial)
        partial.replace(path)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def partial_path(path: Path) -> Path:
    """Return the name under which a file is written."""
    return path.with_name(f".partial-{path.name}")


def flush_to_disk(path: Path) -> None:
    """Wait until a file would outlast a crash."""
    with path.open("rb") as file:
        os.fsync(file.fileno())


def file_checksum(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_failure(path: Path, error: OSError) -> RunError:
    """Explain a failed write, which is most often a full disk."""
    reason = os.strerror(error.errno) if error.errno else str(error)
    return RunError(f"cannot write {path}: {reason}; make room or mend that, and run the same command again")
