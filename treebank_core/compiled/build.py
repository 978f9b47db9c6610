"""Compile the C files into libraries. The installation does it, so this imports nothing but the standard library.

A library's name holds a digest of its sources, so none that is out of date is ever loaded.
"""

import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
# No -ffast-math: it would let the order of sums, and so the bank's bits, depend on how arrays are aligned.
_FLAGS = ("-std=gnu11", "-O2", "-ftree-vectorize", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math",
          "-Wno-psabi", "-shared", "-fPIC")  # fmt: skip
# A cluster's jobs land on any processor, so an installation has a library for each of these.
PROCESSORS = {"any": (), **({"avx2": ("-mavx2", "-mfma")} if platform.machine() == "x86_64" else {})}


def sources(package: Path = PACKAGE) -> dict[Path, str]:
    """Return the text of every C file and header."""
    return {path: path.read_text(encoding="utf-8") for path in sorted(package.rglob("*.[ch]"))}


def library(processor: str, package: Path = PACKAGE) -> Path:
    """Return the library for one of `PROCESSORS`, after compiling it if it is not there."""
    texts, flags = sources(package), (*_FLAGS, *PROCESSORS[processor])
    digest = hashlib.sha256(repr((platform.system(), platform.machine(), flags, *texts.values())).encode()).hexdigest()
    path = package / "compiled" / f"loops-{processor}-{digest[:16]}.so"
    if not path.exists():
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            partial, files = Path(scratch, path.name), [each for each in texts if each.suffix == ".c"]
            compiler = shlex.split(os.environ.get("CC", "cc"))
            subprocess.run([*compiler, *flags, "-o", partial, *files, "-lm"], check=True)
            partial.replace(path)
        for stale in set(path.parent.glob(f"loops-{processor}-*.so")) - {path}:
            stale.unlink(missing_ok=True)
    return path
