"""An export in parts: which rows each holds, what it is called, and what becomes of the parts of an earlier one."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..disk.writing import flush_to_disk, partial_path, replacing
from ..errors import InputError
from ..formats.sniffing import opened_hdf
from ..system.progress import say


def dealt(templates: int, parts: int) -> list[range]:
    """Deal the rows out like cards.

    PyCBC pays one FFT for each template, and more for long waveforms and for those that glitches excite. The rows are
    in order of chirp mass, so every part gets the same number of every kind, to within one.
    """
    if parts > templates:
        raise InputError(f"--parts is {parts:,}, and there are {templates:,} templates; give no more parts than that")
    return [range(first, templates, parts) for first in range(parts)]


def part_path(path: Path, number: int) -> Path:
    """Return FILE-0.hdf and on, for FILE.hdf."""
    return path.with_name(f"{path.stem}-{number}{path.suffix}")


@contextmanager
def replacing_parts(path: Path, new: list[Path]) -> Iterator[Callable[[Path], Path]]:
    """Yield a function that gives a name to write each new file to. All take their places at the end, or none does.

    `new` is `path` alone, or its parts. Earlier parts go before the first new one comes, so the two are never mixed.
    """
    found, ours = _named_like_parts(path), set(new)
    if new == [path]:
        found, earlier = list(filter(_is_part, found)), []
    else:
        earlier = [each for each in found if each in ours or _is_part(each)]
    with ExitStack() as stack:
        yield lambda each: stack.enter_context(replacing(each))
        for each in new:
            flush_to_disk(partial_path(each))
        for each in earlier:
            each.unlink(missing_ok=True)
    if removed := [each for each in earlier if each not in ours]:
        say(f"note: removed {_listed(removed)}, left over from an earlier export in more parts")
    if left := sorted(set(found) - set(earlier)):
        say(f"warning: this export does not include {_listed(left)}; take care not to give a search both")


def _named_like_parts(path: Path) -> list[Path]:
    """Return what is already there under the name of any part."""
    pattern = re.compile(f"{re.escape(path.stem)}-[0-9]+{re.escape(path.suffix)}")
    return sorted(other for other in path.parent.glob("*-*") if pattern.fullmatch(other.name))


def _is_part(path: Path) -> bool:
    """Tell whether a file is a part of an export, still under the number that it was given."""
    if path.is_symlink() or not path.is_file():
        return False
    try:
        with opened_hdf(path) as file:
            return "bank_checksum" in file.attrs and path.stem.endswith(f"-{file.attrs['part']}")
    except InputError:
        return False


def _listed(paths: list[Path]) -> str:
    return ", ".join(path.name for path in paths[:3]) + f" and {len(paths) - 3:,} more" * (len(paths) > 3)
