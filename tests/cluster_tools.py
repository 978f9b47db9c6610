"""What the tests of the runners share: a build that can be watched and disturbed, and its in-process twin."""

import json
import os
import shlex
import signal
import socket
import ssl
import subprocess
import sys
import time
import tomllib
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import psutil
import pytest
from distributed import Client, Security

from conftest import ROOT, treebank
from treebank.config.sites import KERNEL_VARIABLES
from treebank.run.graph import tasks
from treebank.run.store import RunFolder

LOCAL_SITE = ROOT / "condor/sites/local.toml"
BOTH = pytest.mark.parametrize("placement", ["centers", "optimized"])


def config_for(placement):
    if placement == "precessing":
        return [ROOT / "tests/configs/precessing.toml"]
    return [ROOT / "tests/configs/tiles.toml", "--set", f"bank.placement={placement}", "--set", "tree.split_depth=3"]


def until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)
    return result


def heed_ctrl_c():
    """Run in a child before its program. A shell starts a background job with SIGINT ignored, and that is inherited."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def condor(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True, **options).stdout


def jobs_in(folder, constraint="true"):
    """Return the numbers of the jobs that were submitted from a folder."""
    lines = condor("condor_q", "-constraint", constraint, "-af", "ClusterId", "Iwd").splitlines()
    return [number for number, _, iwd in (line.partition(" ") for line in lines) if Path(iwd).is_relative_to(folder)]


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def write_site(path, **changes):
    """Write condor/sites/local.toml with some keys changed; a dictionary adds to a section."""
    table = tomllib.loads(LOCAL_SITE.read_text())
    for key, value in changes.items():
        table[key] = table.get(key, {}) | value if isinstance(value, dict) else value
    lines = []
    for key, value in table.items():
        entries = {f"{key}.{json.dumps(name)}": v for name, v in value.items()} if type(value) is dict else {key: value}
        lines += [f"{name} = {json.dumps(entry, default=str)}" for name, entry in entries.items()]
    path.write_text("\n".join(lines))
    return path


def columns(run):
    with h5py.File(run / "bank.hdf") as bank:
        return {
            name: (data.dtype, data[...].tolist() if data.dtype == "O" else data[...].tobytes())
            for name, data in bank.items()
        }


def checkpoints(run):
    """Return the file identity of each task's checkpoint, which changes if the task is saved again."""
    found = {path.parent.name: path.stat() for path in run.glob("run.zarr/*/zarr.json")}
    return {
        name: (stat.st_ino, stat.st_mtime_ns) for name, stat in found.items() if name not in ("plan", "noise", "bank")
    }


def truncate(run, task):
    chunk = max((run / "run.zarr" / task).glob("*/c/**/0"), key=lambda path: path.is_file() * path.stat().st_size)
    chunk.write_bytes(chunk.read_bytes()[:-20])


def listening(*pids):
    return [link.laddr for pid in pids for link in psutil.Process(pid).net_connections() if link.status == "LISTEN"]


def assert_refuses_strangers(address):
    """Knock without TLS, and with a key of our own making."""
    for knock, security in ((address.replace("tls://", "tcp://"), None), (address, Security.temporary())):
        with pytest.raises(OSError):
            Client(knock, security=security, timeout=1, set_as_default=False)
    trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # takes any server, so only the scheduler can refuse
    trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
    host, port = address.removeprefix("tls://").split(":")
    with (
        suppress(ssl.SSLError, ConnectionError),
        trusting.wrap_socket(socket.create_connection((host, port), 30)) as link,
    ):
        assert link.recv(1) == b""  # a scheduler greets those whom it lets in


@dataclass
class Build:
    """A run of the command, whose jobs go through cluster_spy.py."""

    placement: str
    out: Path
    scratch: Path
    twin: Path
    prefix: list = field(default_factory=list)
    processes: list = field(default_factory=list)

    def __post_init__(self):
        spy = shlex.join(map(str, (sys.executable, Path(__file__).with_name("cluster_spy.py"), self.scratch)))
        self.python = script(self.scratch / "the spy's python", f'exec {spy} "$@"')
        twin = RunFolder(self.twin)
        self.tasks = [task.name for task in tasks(twin.problem, twin.plan())]
        self.site()

    def site(self, **changes):
        """Write the site file. Jobs get what chooses this process's kernels, or they could not equal the twin."""
        kernels = {name: os.environ[name] for name in KERNEL_VARIABLES if name in os.environ}
        changes["environment"] = kernels | changes.get("environment", {})
        return write_site(self.scratch / "site.toml", **({"python": self.python} | changes))

    def arguments(self, verb, *options):
        site = ["--site", self.scratch / "site.toml"] if verb == "dag" or "--jobs" in options else []
        check = ["--no-validate"] if verb == "build" else []
        return [verb, *config_for(self.placement), "--out", self.out, *site, *check, *options]

    def start(self, verb, *options, **popen):
        command = map(str, [*self.prefix, sys.executable, "-m", "treebank", *self.arguments(verb, *options)])
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.processes.append(subprocess.Popen(list(command), **pipes, preexec_fn=heed_ctrl_c, **popen))
        return self.processes[-1]

    def end(self, process, expect=0):
        """Wait for a command, and return all that it printed."""
        printed = "".join(process.communicate(timeout=400))
        assert process.returncode == expect, printed
        assert "Traceback" not in printed, printed
        return printed

    def run(self, verb, *options, expect=0, **popen):
        return self.end(self.start(verb, *options, **popen), expect)

    def status(self):
        return treebank("status", self.out).stdout

    def plant(self, fault, task):
        (self.scratch / f"{task}.{fault}").touch()

    def await_hang(self, task):
        """Wait until a task hangs, and return the process that runs it."""
        hanging = (self.scratch / f"{task}.hanging").exists
        until(lambda: hanging() or all(process.poll() is not None for process in self.processes))
        assert hanging(), [process.communicate() for process in self.processes if not process.stderr.closed]
        return next(int(pid) for name, pid in reversed(self._ledger()) if name == task)

    def release(self, task):
        (self.scratch / f"{task}.hanging").unlink()

    def starts(self):
        return Counter(name for name, _ in self._ledger() if name in self.tasks)

    def _ledger(self):
        return [line.split() for line in (self.scratch / "started").read_text().splitlines()]

    def assert_equals_twin(self, out=None):
        assert columns(out or self.out) == columns(self.twin)
        ours, theirs = (json.loads((run / "summary.json").read_text()) for run in (out or self.out, self.twin))
        assert ours["templates"] == theirs["templates"]
        if self.placement == "optimized":
            assert ours["coverage"] == theirs["coverage"]
