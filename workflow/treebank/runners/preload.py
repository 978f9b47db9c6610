"""What the fork server of `forks` loads. Nothing else imports this."""

import ctypes
import gc
import signal
from importlib import import_module

_PR_SET_PDEATHSIG = 1  # from linux/prctl.h


def _preload() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # a driver that refuses its input leaves nothing behind
    gc.disable()
    import_module(".clusters", __package__)
    import_module(".work", __package__)
    import_module("distributed.versions").get_versions()  # imports all that a worker reports on
    gc.freeze()
    gc.enable()


_preload()
