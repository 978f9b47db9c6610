"""The commands of setuptools that pyproject.toml replaces, so that an installation holds its libraries.

Setuptools loads this file alone, before NumPy is there. Nothing else imports it.
"""

import runpy
from pathlib import Path

from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_py import build_py

_BUILD = runpy.run_path(str(Path(__file__).absolute().with_name("build.py")))


class BuildWithLoops(build_py):
    """Copy the package, and compile it for every processor. An editable installation is compiled in place."""

    def run(self) -> None:
        copy = Path(self.build_lib, "treebank_core")
        for earlier in list(copy.rglob("*.[ch]")):  # the checkout may no longer have it
            earlier.unlink()
        super().run()
        try:
            for processor in _BUILD["PROCESSORS"]:
                _BUILD["library"](processor, _BUILD["PACKAGE"] if self.editable_mode else copy)
        except ImportError as error:
            raise SystemExit(f"error: {error}") from None  # an editable build would pass over any other exception


class PlatformWheel(bdist_wheel):
    """A wheel for one platform and any Python, since the libraries do not link to Python."""

    def finalize_options(self) -> None:
        self.distribution.has_ext_modules = lambda: True
        super().finalize_options()

    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]
