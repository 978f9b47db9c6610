"""`treebank build --site` on the real test pool: clean, and with each fault that a cluster can bring."""

import re
import shutil
import signal
from pathlib import Path

import psutil
import pytest

from cluster_tools import BOTH, assert_refuses_strangers, checkpoints, condor, jobs_in, listening, until
from conftest import ROOT
from treebank.run.lock import locked

pytest_plugins = ["cluster_fixtures"]
pytestmark = pytest.mark.condor


@BOTH
def test_clean_run_on_two_jobs_that_strangers_cannot_use(live, monkeypatch):
    text = 'it\'s "two" words; `id` \\ #'
    monkeypatch.setenv("LAL_DATA_PATH", f"/{text}")
    live.site(dask={"scheduler_ports": [29100, 29119], "worker_ports": [29120, 29139]}, environment={"NOTE": text})
    for task in ("grow_00000", "grow_00001"):
        live.plant("hang", task)
    driver = live.start("build", "--jobs", 2)
    workers = {live.await_hang("grow_00000"), live.await_hang("grow_00001")}
    assert len(workers) == len(jobs_in(live.out)) == 2
    assert {address.ip for address in listening(driver.pid, *workers)} == {"127.0.0.1"}
    for worker in workers:
        assert any(29120 <= address.port <= 29139 for address in listening(worker))
        assert psutil.Process(worker).environ()["NOTE"] == text
        assert psutil.Process(worker).environ()["LAL_DATA_PATH"] == f"/{text}"
    (port,) = [address.port for address in listening(driver.pid) if 29100 <= address.port <= 29119]
    assert_refuses_strangers(f"tls://127.0.0.1:{port}")
    (key,) = live.out.glob("dask/*/key.pem")
    assert key.stat().st_mode & 0o077 == 0
    # The driver notes what runs once a second, so the first tasks can start before it has counted the workers.
    until(lambda: re.search(r"running +grow.* with 2 Dask workers\njobs +2 running", live.status()), seconds=60)
    for task in ("grow_00000", "grow_00001"):
        live.release(task)
    live.end(driver)
    assert not jobs_in(live.out) and not key.exists()
    assert live.starts() == dict.fromkeys(live.tasks, 1)
    live.assert_equals_twin()


@BOTH
def test_a_worker_is_removed_and_then_the_driver_is_killed(live):
    late = live.tasks[-1]
    live.plant("hang", late)
    driver = live.start("build", "--jobs", 1)
    first = live.await_hang(late)
    live.plant("hang", late)
    condor("condor_rm", *jobs_in(live.out))
    until(lambda: live.starts()[late] == 2)
    assert live.await_hang(late) != first
    driver.kill()
    assert "replacing a lost worker" in live.end(driver, expect=-signal.SIGKILL)
    live.release(late)
    until(lambda: not jobs_in(live.out))  # by itself
    assert "interrupted" in live.status()
    kept, before = checkpoints(live.out), live.starts()
    live.run("build", "--jobs", 2)
    assert kept and kept.items() <= checkpoints(live.out).items()
    assert set(live.starts() - before) == set(live.tasks) - set(kept)
    live.assert_equals_twin()


def test_a_worker_that_its_user_holds_is_neither_removed_nor_replaced(live):
    live.plant("hang", "grow_00002")
    driver = live.start("build", "--jobs", 1)
    live.await_hang("grow_00002")
    (job,) = jobs_in(live.out)
    condor("condor_hold", job)
    assert any(re.search(r"no workers for (6|7|\d\d) s", line) for line in driver.stderr if "replacing" not in line)
    assert jobs_in(live.out) == jobs_in(live.out, "JobStatus == 5") == [job]
    condor("condor_release", job)
    assert "replacing" not in live.end(driver)
    live.assert_equals_twin()


def test_a_worker_held_for_memory_is_replaced_by_a_larger_one(live):
    live.site(memory_gb=0.25)
    live.plant("swell", "grow_00002")
    printed = live.run("build", "--jobs", 1)
    requests = re.findall(r"replacing a lost worker: .*memory.* request_memory = (\d+)MB", printed)
    assert requests in (["512"], ["512", "1024"])
    live.assert_equals_twin()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_driver_removes_its_own_jobs_and_no_others(live, stop):
    live.site(memory_gb=11)  # the pool has room for one, so the other stays idle
    live.plant("hang", "grow_00002")
    driver = live.start("build", "--jobs", 2)
    live.await_hang("grow_00002")
    assert len(jobs_in(live.out)) == 2
    other = 'executable=/bin/true\naccounting_group=x\nrequest_disk=1MB\nhold=True\nMY.TreebankRun="0"\nqueue'
    condor("condor_submit", input=other, cwd=live.scratch)
    try:
        driver.send_signal(stop)
        assert "interrupted" in live.end(driver, expect=130)
        assert not jobs_in(live.out)
    finally:
        (bystander,) = jobs_in(live.scratch, "JobStatus == 5")
        condor("condor_rm", bystander)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"accounting_group": "unapproved"}, "refused a worker: .*an approved accounting_group is required"),
        ({"python": "/no/such/python"}, "workers end before they join: .*/no/such/python: not found"),
        (
            {"requirements": 'Machine == "nowhere"', "dask": {"join_minutes": 0.05}},
            r"(?s)no worker has joined for 3 s.*2 idle.*nowhere",
        ),
    ],
)
def test_workers_that_never_come_are_explained(live, changes, reason):
    live.site(**changes)
    assert re.search(reason, live.run("build", "--jobs", 2, expect=1))
    assert not jobs_in(live.out)
    assert re.search(reason, (live.out / "failure.txt").read_text())


@pytest.fixture
def small(pool):
    """The pool's small disk as the pool sees it, for one test at a time."""
    disk = Path(f"/proc/{(pool / 'local/master.pid').read_text().strip()}/root{pool}/small")
    with locked(pool / "local/small-disk", patience=600):
        yield disk
        (disk / "filler").unlink(missing_ok=True)
        shutil.rmtree(disk / "run", ignore_errors=True)


@pytest.mark.parametrize(
    ("placement", "command"),
    [("optimized", ("dag", "--wait")), ("centers", ("build", "--jobs", 1))],
    ids=["dag", "dask"],
)
def test_the_disk_fills_in_mid_run(pool, small, build, command):
    build.prefix = [ROOT / "condor/pool", "inside"]
    build.out = pool / "small/run"
    build.plant("hang", "grow_00002")
    process = build.start(*command)
    build.await_hang("grow_00002")
    with pytest.raises(OSError, match="No space"):
        (small / "filler").write_bytes(bytes(2**25))
    build.release("grow_00002")
    assert "No space left on device" in build.end(process, expect=1)
    assert not (small / "run/bank.hdf").exists()
    until(lambda: not jobs_in(build.out))
    (small / "filler").unlink()
    kept = checkpoints(small / "run")
    build.run("build", "--workers", 1)
    assert kept.items() <= checkpoints(small / "run").items()
    build.assert_equals_twin(small / "run")
