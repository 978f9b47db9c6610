"""Dask clusters that only their owner can reach: starting one on this machine, and joining one that runs."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from distributed import Client, LocalCluster, Security

from ...errors import InputError
from ...system.progress import say

CERTIFICATE, KEY = "certificate.pem", "key.pem"
_CONNECT_SECONDS = 10
SETTINGS: dict[str, object] = {  # of every cluster that treebank starts
    # Dask's HTTP servers ask for no key and cannot be turned off, so they stay on loopback and serve nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.worker-saturation": 1.0,  # a task waits at the scheduler, and not behind a long one
}
_LIFETIME = "distributed.worker.lifetime.duration"
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,  # it feeds a dashboard that this cluster does not have
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,  # it would stay in the caller's environment
}


@contextmanager
def private_security(parent: Path | None = None) -> Iterator[Security]:
    """Yield mutual TLS with a throwaway key, kept in a folder that only this user can read."""
    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix="treebank-tls-", dir=parent) as folder:
        certificate, key = Path(folder, CERTIFICATE), Path(folder, KEY)
        for path, text in ((certificate, made.tls_ca_file), (key, made.tls_client_key)):
            path.touch(mode=0o600)
            path.write_text(text)
        files = {
            f"tls_{role}_{part}": str(path)
            for role in ("client", "scheduler", "worker")
            for part, path in (("cert", certificate), ("key", key))
        }
        yield Security(require_encryption=True, tls_ca_file=str(certificate), **files)


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """Start worker processes on loopback that take orders only from the holder of the key."""
    settings = SETTINGS | _LOCAL_SETTINGS
    if lifetime := dask.config.get(_LIFETIME, None):  # a task that takes longer would never end
        say(f"note: Dask's config sets {_LIFETIME} to {lifetime}, but workers on this machine stay for the whole build")
        settings[_LIFETIME] = None
    with (
        dask.config.set(settings),
        private_security() as security,
        tempfile.TemporaryDirectory(prefix="treebank-dask-") as scratch,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            protocol="tls://",
            security=security,
            scheduler_port=0,
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False},
            local_directory=scratch,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def connect(address: str) -> Client:
    """Join a running scheduler, with TLS as Dask's own config sets it."""
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs a traceback for a lost scheduler
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address} cannot be joined ({error.__cause__ or error}); give the address that the "
            "scheduler printed, such as tls://host:8786, and its keys under distributed.comm.tls in Dask's config"
        ) from None
    if not client.scheduler_info()["address"].startswith("tls://"):
        say(f"warning: {address} has no TLS, so anyone who can reach it can run code as its owner")
    return client
