"""Reading text as people save it."""

import codecs
from pathlib import Path

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """Return a file's content, refusing one that is missing or longer than a limit."""
    try:
        with path.open("rb") as file:
            content = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; give the path of a readable file") from None
    if len(content) > most_bytes:
        raise InputError(f"{path} is over the limit of {most_bytes // 2**20} MiB; check that it is the right file")
    return content


def decode(content: bytes) -> str:
    """Decode text with or without a byte-order mark, and make its line ends plain.

    A byte that is not UTF-8 becomes U+FFFD: harmless in a comment, and an error wherever it would be a guess.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None:
        even, odd = content[0:256:2].count(0), content[1:256:2].count(0)
        mostly = min(len(content), 256) / 4
        encoding = "utf-16-le" if odd > mostly else "utf-16-be" if even > mostly else "utf-8"
    text = content.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_log(log: Path) -> str:
    """Return a log's text, or nothing if it cannot be read."""
    try:
        return log.read_text(errors="replace")
    except OSError:
        return ""
