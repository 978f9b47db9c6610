"""Dask without HTCondor: local workers, and a scheduler that is already running."""

import os
import re
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from functools import partial

import dask
import psutil
import pytest

from cluster_tools import BOTH, assert_refuses_strangers, listening
from treebank.errors import RunError
from treebank.run.graph import tasks
from treebank.run.store import RunFolder
from treebank.runners import driver
from treebank.runners.dask import dispatch
from treebank.runners.dask.clusters import local_client, private_security
from treebank.runners.local import on_this_machine
from treebank.runners.work import Work
from treebank.system.progress import Progress

pytest_plugins = ["cluster_fixtures"]

IMPATIENT = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}


@contextmanager
def running_cluster(build, security=None, workers=((),)):
    """Start Dask's own scheduler and workers, and yield the address, the client's environment and the scheduler."""
    options, environment = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"], {}
    if security:
        keys = security.get_tls_config_for_role("client")
        options += ["--tls-ca-file", keys["ca_file"], "--tls-cert", keys["cert"], "--tls-key", keys["key"]]
        names = {"CA_FILE": "ca_file", "CLIENT__CERT": "cert", "CLIENT__KEY": "key"}
        environment = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": keys[part] for name, part in names.items()}
    with ExitStack() as stack:

        def start(python, module, *arguments):
            host = [] if "--listen-address" in arguments else ["--host", "127.0.0.1"]
            command = [python, "-m", f"distributed.cli.{module}", *arguments, *host, *options]
            process = stack.enter_context(
                subprocess.Popen(
                    command, stderr=subprocess.PIPE, text=True, cwd=build.scratch, env=os.environ | IMPATIENT
                )
            )
            stack.callback(process.kill)
            return process

        scheduler = start(sys.executable, "dask_scheduler", "--port", "0")
        address = next(found[1] for line in scheduler.stderr if (found := re.search(r"Scheduler at: +(\S+)", line)))
        for extra in workers:
            start(
                build.python, "dask_worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", ".", *extra
            )
        for _ in workers:
            next(line for line in scheduler.stderr if "Register worker" in line)
        yield address, os.environ | environment, scheduler


@BOTH
def test_local_workers_give_the_same_bank(build):
    build.run("build", "--workers", 2)
    build.assert_equals_twin()


def test_local_workers_need_no_temporary_folder_and_outlive_a_lifetime(build, monkeypatch, capfd):
    twin = RunFolder(build.twin)
    for name in ("TMPDIR", "MALLOC_TRIM_THRESHOLD_"):
        monkeypatch.delenv(name, raising=False)
    with monkeypatch.context() as patch, dask.config.set({"distributed.worker.lifetime.duration": "200 ms"}):
        patch.setattr(tempfile, "tempdir", None)
        patch.setattr(tempfile, "_candidate_tempdir_list", lambda: ["/proc/none"])
        driver.build(twin.problem, twin.plan(), build.out, partial(on_this_machine, 2), validate=False)
        assert not {"TMPDIR", "MALLOC_TRIM_THRESHOLD_"} & os.environ.keys() and tempfile.tempdir is None
    assert "lifetime.duration to 200 ms, but workers on this machine stay" in capfd.readouterr().err
    build.assert_equals_twin()


def test_a_wait_without_workers_is_told_of_and_can_end(build, monkeypatch, capfd):
    monkeypatch.setattr(dispatch, "_FIRST_WORD_SECONDS", 0.5)
    twin = RunFolder(build.twin)
    with driver.holding(build.out, twin.problem) as run, local_client(0) as client:
        work = Work(twin.problem, run, tasks(twin.problem, twin.plan()), Progress("", 1, quiet=True))
        with pytest.raises(RunError, match="all Dask workers have left"):
            dispatch.on_client(client, work, patience=2.5)
    assert "Dask has had no workers for" in capfd.readouterr().err


def test_the_local_scheduler_is_private():
    with local_client(1) as client:
        family = [os.getpid(), *(child.pid for child in psutil.Process().children(recursive=True))]
        assert {address.ip for address in listening(*family)} == {"127.0.0.1"}
        assert_refuses_strangers(client.scheduler_info()["address"])
        assert client.submit(abs, -1).result() == 1


def test_a_scheduler_with_tls_needs_its_key(build):
    with private_security() as security, running_cluster(build, security) as (address, environment, _):
        assert "cannot be joined" in build.run("build", "--scheduler", address, expect=2)
        assert not build.out.exists()
        assert "no TLS" not in build.run("build", "--scheduler", address, env=environment)
    build.assert_equals_twin()


def test_a_plain_scheduler_with_a_task_that_fails_once(build):
    build.plant("fail", "grow_00002")
    with running_cluster(build) as (address, _, _):
        printed = build.run("build", "--scheduler", address, expect=1)
        assert "has no TLS" in printed and "task grow_00002 failed on a worker: OSError: a fault of the test" in printed
        assert re.search("failure +task grow_00002", build.status())
        build.run("build", "--scheduler", address)
    build.assert_equals_twin()


def test_a_scheduler_that_dies_fails_the_run(build):
    build.plant("hang", "grow_00002")
    with running_cluster(build) as (address, _, scheduler):
        process = build.start("build", "--scheduler", address, env=os.environ | IMPATIENT)
        build.await_hang("grow_00002")
        scheduler.kill()
        assert "the Dask scheduler dropped" in build.end(process, expect=1)


@pytest.fixture(params=["refuses", "is silent"])
def cut_off(request):
    """The options of a worker that gives out an address at which it cannot be reached."""
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        if request.param == "is silent":
            deaf.listen()
        yield ["--listen-address", "tcp://127.0.0.1:0", "--contact-address", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"]


def test_a_worker_that_cannot_be_reached_serves_like_any_other(build, cut_off):
    with running_cluster(build, workers=[[*cut_off, "--preload", "treebank.runners.dask"]]) as (address, _, _):
        build.run("build", "--scheduler", address, env=os.environ | IMPATIENT)
    assert max(build.starts().values()) == 1
    build.assert_equals_twin()
