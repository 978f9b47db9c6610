"""How the driver and Dask's workers hand each other values: as `Variable`s, which the scheduler holds.

Dask's usual way is to call the worker that has a result. A cluster's firewall often forbids that, and a worker that is
evicted takes its results with it. Here every connection leads to the scheduler.
"""

import pickle
import threading
import uuid
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from distributed import Client, Variable

_KEPT = 16  # values on each of a worker's threads: the problem, the tree, the samples and some tiles
_PATIENCE_SECONDS = 60  # a value is put before anyone asks for it, so this ends only a wait that is in vain
_thread = threading.local()


@dataclass(frozen=True)
class Exchange:
    """A run's values at the scheduler. Without a `client`, a method uses that of the worker on which it runs."""

    run: str  # in the variables' names, so that a run's next driver clears what a killed one has left
    session: str = field(default_factory=lambda: uuid.uuid4().hex)  # tells one driver from the next

    def put(self, name: str, value: object, client: Client | None = None) -> None:
        """Leave a value with the scheduler."""
        self.variable(name, client).set(pickle.dumps(value))

    def get(self, name: str, client: Client | None = None) -> Any:
        """Fetch a value from the scheduler."""
        return pickle.loads(self.variable(name, client).get(timeout=_PATIENCE_SECONDS))

    def remembered(self, name: str) -> Any:
        """On a worker, fetch a value unless this thread has lately done so. Threads share nothing."""
        if not hasattr(_thread, "get"):
            _thread.get = lru_cache(_KEPT)(Exchange.get)
        return _thread.get(self, name)

    def variable(self, name: str, client: Client | None = None) -> Variable:
        """Return the place of a value."""
        return Variable(f"treebank-{self.run}-{name}", client)
