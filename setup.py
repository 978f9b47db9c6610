"""Compile the inner loops. The rest of the package is described in pyproject.toml.

After editing a .c, .h or .pyx file in a checkout, run `make` or `python setup.py build_ext --inplace`.
"""

import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.modified import newer_group

CORE = Path("treebank_core")
FLAGS = [
    "-std=gnu11",
    "-O3",  # but no -ffast-math: the order of sums, and so the bank's bits, would depend on how arrays are aligned
    "-fopenmp-simd",  # obey `#pragma omp simd`, with no threads
    "-fno-math-errno",  # this and the next let loops with roots and comparisons use vectors
    "-fno-trapping-math",
    "-fno-wrapv",  # Python's own flags turn it on
    "-fvisibility=hidden",
    "-g0",  # which halves the time to compile
    "-Wno-psabi",  # it warns of vectors as arguments, and ours go only to functions that are inlined
]
# A cluster's jobs land on any processor. So on x86-64 each C file is compiled a second time, with these flags, and
# `FASTEST` in compiled/loops.h chooses between the two at run time.
AVX2_FLAGS = ["-mavx2", "-mfma", "-DFOR_AVX2"] if sysconfig.get_platform().endswith("x86_64") else []


def loops_of(binding: Path) -> list[str]:
    """Return the C file that a binding includes: name.c for name_loops.pyx, and none for any other."""
    return [str(binding).removesuffix("_loops.pyx") + ".c"] if binding.name.endswith("_loops.pyx") else []


def extension(binding: Path) -> Extension:
    return Extension(
        ".".join(binding.with_suffix("").parts),
        [str(binding)],
        depends=[*loops_of(binding), *map(str, sorted(CORE.rglob("*.h"))), "setup.py"],
        include_dirs=[str(binding.parent)],
        define_macros=[("WITH_AVX2", None)] if AVX2_FLAGS else [],
        extra_compile_args=FLAGS,
        libraries=["m"],
    )


class BuildWithAvx2(build_ext):
    """Link each extension with the second copy of its loops."""

    def build_extension(self, ext: Extension) -> None:
        loops = loops_of(Path(*ext.name.split(".")).with_suffix(".pyx"))
        if AVX2_FLAGS and (self.force or newer_group(ext.sources + ext.depends, self.get_ext_fullpath(ext.name))):
            ext.extra_objects = self.compiler.compile(loops, self.build_temp, extra_postargs=FLAGS + AVX2_FLAGS)
        super().build_extension(ext)

    def run(self) -> None:
        if not Path(sysconfig.get_path("include"), "Python.h").exists():
            raise SystemExit("error: treebank needs Python's headers; install python3-dev, or python3-devel")
        super().run()


setup(
    ext_modules=cythonize(
        [extension(binding) for binding in sorted(CORE.rglob("*.pyx"))],
        build_dir="build/cython",
        compiler_directives={"language_level": 3, "binding": False, "auto_pickle": False},
    ),
    cmdclass={"build_ext": BuildWithAvx2},
    options={"build_ext": {"parallel": True}},
)
