"""Compile the C files into libraries. The installation does it, so this imports nothing but the standard library.

A library's name holds a digest of its sources, so none that is out of date is ever loaded.
"""

import fcntl
import hashlib
import os
import platform
import re
import shlex
import subprocess
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
# No -ffast-math: it would let the order of sums, and so the bank's bits, depend on how arrays are aligned.
_FLAGS = ("-std=gnu11", "-O3", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math",
          "-Wno-psabi", "-shared", "-fPIC")  # fmt: skip
# A cluster's jobs land on any processor, so an installation has a library for each of these.
PROCESSORS = {"any": (), **({"avx2": ("-mavx2", "-mfma")} if platform.machine() == "x86_64" else {})}


def sources(package: Path = PACKAGE) -> dict[Path, str]:
    """Return the text of every C file and header."""
    return {path: path.read_text(encoding="utf-8") for path in sorted(package.rglob("*.[ch]"))}


def library(processor: str, package: Path = PACKAGE) -> Path:
    """Return the library for one of `PROCESSORS`, after compiling it if it is not there.

    If that cannot be done, an ImportError gives the cause and the fix in one line.
    """
    texts, flags = sources(package), (*_FLAGS, *PROCESSORS[processor])
    digest = hashlib.sha256(repr((platform.system(), platform.machine(), flags, *texts.values())).encode()).hexdigest()
    path = package / "compiled" / f"loops-{processor}-{digest[:16]}.so"
    if path.exists():
        return path
    with _turn_in(path.parent):
        if not path.exists():
            _compile([each for each in texts if each.suffix == ".c"], flags, path)
        for stale in set(path.parent.glob(f"loops-{processor}-*.so")) - {path}:
            with suppress(OSError):
                stale.unlink()
    return path


@contextmanager
def _turn_in(folder: Path) -> Iterator[None]:
    """Wait for any other process that is compiling. Where there are no locks, both do the work, and either's serves."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _compile(files: list[Path], flags: tuple[str, ...], path: Path) -> None:
    """The library appears in one step, so no process can load a part of it."""
    compiler, partial = os.environ.get("CC", "").strip() or "cc", path.with_name(f"partial-{uuid.uuid4().hex}.so")
    try:
        partial.touch()
    except OSError as error:
        raise ImportError(
            f"treebank's inner loops are not compiled for these sources and this machine, and {path.parent} cannot be "
            f"written to ({error.strerror}); install treebank again, on a machine of this kind"
        ) from None
    try:
        try:
            command = [*shlex.split(compiler), *flags, "-o", str(partial), *map(str, files), "-lm"]
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        except (OSError, ValueError):
            raise ImportError(
                f"treebank needs a C compiler for its inner loops, and cannot run {compiler!r}; "
                "install gcc or clang, or set CC to one"
            ) from None
        if done.returncode:
            lines = done.stderr.strip().splitlines() or [f"exit code {done.returncode}"]
            reason = next((line for line in lines if re.search("error:|multiple definition", line)), lines[0])
            raise ImportError(
                f"{compiler} could not compile treebank's inner loops ({reason}); "
                "mend that, or set CC to a gcc or clang that has the C library's headers"
            )
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
