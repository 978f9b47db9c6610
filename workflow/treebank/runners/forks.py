"""A process that loads the libraries while the driver plans, and from which local workers are then forked.

A worker that is spawned instead spends three seconds on imports, after the driver has spent as many.
"""

import multiprocessing
import signal
import sys
from multiprocessing import forkserver, resource_tracker


def start_method() -> str:
    """Start the fork server where that is safe, and return the name of the way in which workers are to start."""
    if sys.platform != "linux":
        return "spawn"
    multiprocessing.set_forkserver_preload([f"{__package__}.preload"])
    resource_tracker.ensure_running()  # first, because it unblocks Ctrl-C
    # The server inherits the block, so Ctrl-C reaches the driver alone, which then closes the workers.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        forkserver.ensure_running()
    except OSError:  # such as a TMPDIR too long for a socket's name
        return "spawn"
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    return "forkserver"
