"""numba's `njit`, with a cache that any number of processes and machines can share.

numba lists a function's compiled forms in an index, and numbers their files, without a lock. Two processes that compile
for different processors or argument types at once can take the same number, and one's code is then run as the other's.
Here a file is named by all that its code depends on, and appears in one step. So there is no index to race for.

A helper that uses `fastmath` must be inlined. Otherwise code that was just compiled rounds differently from
its cached form.
"""

import hashlib
import inspect
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, config

_LOG = logging.getLogger("treebank_core.compiled")  # has a record for each function that is about to be compiled


def njit(*, cache: bool = False, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function as `numba.njit` does."""

    def decorate(function: Callable[..., Any]) -> Any:
        compiled: Any = numba.njit(**options)(function)
        if cache and compiled is not function:  # as it would be under NUMBA_DISABLE_JIT
            compiled._cache = _SharedCache(function)
        return compiled

    return decorate


class _SharedCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        folders = [Path(self.cache_path)]
        if not getattr(config, "CACHE_DIR", ""):  # numba passes over an installation that it cannot write to
            folders.append(Path(inspect.getfile(function)).with_name("__pycache__"))
        self._cache_file = _Files(folders, self._impl.filename_base, self._impl.locator.get_source_stamp())


class _Files(caching.IndexDataCacheFile):
    """The compiled forms of one function. They are read from any of the folders, and written to the first."""

    def __init__(self, folders: list[Path], function: str, source_stamp: object) -> None:
        super().__init__(str(folders[0]), function, source_stamp)
        self._folders, self._function = folders, function

    def _name(self, key: object) -> str:
        """The key holds the argument types, the processor and the function's bytecode."""
        digest = hashlib.sha256(repr((numba.__version__, self._source_stamp, key)).encode()).hexdigest()
        return f"{self._function}.{digest[:32]}.nbc"

    def load(self, key: object) -> Any:
        for folder in self._folders:
            with suppress(OSError, EOFError, pickle.UnpicklingError):  # absent, or cut short by a crash
                stored_key, code = self._load_data(str(folder.absolute() / self._name(key)))
                if stored_key == key:
                    return code
        _LOG.debug("compiling %s", self._function)
        return None

    def save(self, key: object, data: Any) -> None:
        with suppress(OSError):  # a full disk costs only the time to compile again
            self._save_data(self._name(key), (key, data))
