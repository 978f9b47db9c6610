"""Template banks for gravitational-wave searches.

`build` makes a bank from a config, and `open_bank` opens a finished one. The names in `__all__` are the whole
public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import InputError, RunError

__all__ = ["Bank", "InputError", "RefinedGrid", "RunError", "Scores", "build", "open_bank"]

if TYPE_CHECKING:
    from .api import build, open_bank
    from .finished.bank import Bank, RefinedGrid, Scores
else:
    # The command line imports this package too, and its help should not wait for NumPy and LALSuite.
    _MODULES = {
        "build": ".api",
        "open_bank": ".api",
        **dict.fromkeys(("Bank", "RefinedGrid", "Scores"), ".finished.bank"),
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULES[name], __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
