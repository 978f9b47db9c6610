"""`treebank dag` on the real test pool: clean, and with each fault that a cluster can bring."""

import json
import re
import shlex
import signal

import pytest

from cluster_tools import BOTH, checkpoints, condor, jobs_in, script, truncate, until
from conftest import ROOT
from treebank.run.graph import tasks
from treebank.run.store import RunFolder

pytest_plugins = ["cluster_fixtures"]
pytestmark = pytest.mark.condor
DAGMAN = "JobUniverse == 7"


def nodes(run):
    return json.loads((run / "dag/nodes.json").read_text())["nodes"]


def minutes_for_two_jobs(twin):
    """Return a length of job that holds the first four tasks, and over half of the work but not all."""
    run = RunFolder(twin)
    seconds = [task.seconds for task in tasks(run.problem, run.plan())]
    return max(1.001 * sum(seconds[:4]), 0.55 * sum(seconds)) / 60


def submit_by_hand(run):
    condor("condor_submit_dag", "treebank.dag", cwd=run / "dag")
    until(lambda: not jobs_in(run), 400)


def python_without_a_home(live):
    """Return a Python that may not write to the installation, and so cannot compile."""
    source = shlex.quote(str(ROOT / "treebank_core"))
    inner = script(
        live.scratch / "read-only",
        f"""set -e
        test ! -e {shlex.quote(str(live.out))}
        mount --bind -o ro {source} {source}
        HOME=/proc/none {shlex.quote(str(live.python))} "$@" """,
    )
    return script(live.scratch / "python", f'exec unshare --map-root-user --mount {inner} "$@"')


@BOTH
def test_clean_dag_by_hand(live):
    homeless = live.placement == "optimized"  # which uses all the libraries that centers do
    live.site(python=python_without_a_home(live) if homeless else live.python, dag={"job_minutes": 60})
    assert "condor_submit_dag treebank.dag" in live.run("dag")
    assert "not submitted" in live.status()
    submit_by_hand(live.out)
    assert "finished" in live.status()
    live.assert_equals_twin()
    assert live.starts() == dict.fromkeys(live.tasks, 1)
    assert json.loads((live.out / "summary.json").read_text())["coverage"]["populations"]
    assert len((live.out / "coverage.csv").read_text().splitlines()) > 100
    assert "submitted" not in live.run("dag", "--wait")


@pytest.mark.parametrize("placement", ["precessing"])
def test_a_precessing_bank_is_the_same_from_a_dag(live):
    live.site(dag={"job_minutes": 60})
    live.run("dag", "--wait")
    live.assert_equals_twin()


@pytest.mark.parametrize(
    ("image", "kind"),
    [
        ("/cvmfs/images/treebank:1", "WantSandboxImage"),
        ("/shared/Ann's.sif", "WantSIF"),
        ("docker://a/b", "WantDockerImage"),
    ],
)
def test_htcondor_reads_a_container_as_meant(live, image, kind):
    live.site(container=image, python="/usr/local/bin/python3")
    live.run("dag")
    ad = (
        condor("condor_submit", "-dry-run", "-", "finish.submit", cwd=live.out / "dag").replace(" = ", "=").splitlines()
    )
    assert {f'ContainerImage="{image}"', f"{kind}=true", 'Cmd="/usr/local/bin/python3"'} <= set(ad)
    assert 'TransferInput="dag/nodes/finish,run.zarr"' in ad


@BOTH
def test_failure_then_eviction_then_removal_then_a_truncated_checkpoint(live):
    late = live.tasks[-1]
    live.site(dag={"job_minutes": minutes_for_two_jobs(live.twin)})
    for fault, task in [("fail", "grow_00001"), ("hour", "grow_00002"), ("hang", "grow_00003"), ("hang", late)]:
        live.plant(fault, task)
    waiting = live.start("dag", "--wait")

    # The first node fails once. Its second try checkpoints after an "hour", and is evicted in the next task.
    live.await_hang("grow_00003")
    assert nodes(live.out)["grow_00000"][:4] == [f"grow_0000{number}" for number in range(4)]
    kept = checkpoints(live.out)
    assert "grow_00000" in kept and "grow_00002" not in kept
    status = live.status()
    assert "running as DAG" in status and "running     grow_00000" in status and "a fault of the test" in status
    assert "in use by DAG" in live.run("build", "--workers", 1, expect=2)
    condor("condor_vacate_job", *jobs_in(live.out, 'DAGNodeName == "grow_00000"'))

    # The DAG is removed when only the node with the last task is left.
    live.await_hang(late)
    (lost,) = [set(batch) for batch in nodes(live.out).values() if late in batch]
    until(lambda: set(checkpoints(live.out)) == set(live.tasks) - lost)
    condor("condor_rm", *jobs_in(live.out, DAGMAN))
    printed = live.end(waiting, expect=1)
    assert "warning: grow_00000: the job exited with code 1: OSError: a fault of the test" in printed
    assert "the DAG was removed" in printed and "interrupted" in live.status()
    assert "evicted" in (live.out / "dag/logs/grow_00000.log").read_text()
    assert (before := live.starts()) == dict.fromkeys(live.tasks, 1) | {"grow_00001": 2, "grow_00003": 2}

    kept = checkpoints(live.out) | kept
    truncate(live.out, "grow_00002")
    del kept["grow_00002"]
    live.site(dag={"job_minutes": 60})
    assert "grow_00002 is damaged" in live.run("dag", "--wait")
    assert live.starts() - before == dict.fromkeys(lost | {"grow_00002"}, 1)
    assert kept.items() <= checkpoints(live.out).items()
    live.assert_equals_twin()


def test_a_held_job_fails_the_dag_and_another_runner_finishes(live):
    live.site(python="/no/such/python", dag={"retries": 0})
    first = live.start("dag", "--wait")
    until(lambda: "submitted" in first.stderr.readline())
    first.send_signal(signal.SIGINT)
    live.end(first, expect=130)
    until(lambda: not jobs_in(live.out))
    status = live.status()
    assert "failed" in status and "the job was held" in status and "/no/such/python" in status
    live.run("build", "--workers", 1)
    live.assert_equals_twin()


def test_a_users_hold_is_left_alone_until_it_is_released(live):
    live.site(dag={"retries": 0})
    live.plant("hang", "grow_00002")
    waiting = live.start("dag", "--wait")
    live.await_hang("grow_00002")
    (job,) = jobs_in(live.out, f"!({DAGMAN})")
    condor("condor_hold", job)
    assert any(f"condor_release {job}" in line for line in waiting.stderr)
    assert f"condor_release {job}" in live.status()  # seconds later, and the pool applies its rules every second
    condor("condor_release", job)
    live.end(waiting)
    assert not (live.out / "dag/logs/failures.log").exists()
    live.assert_equals_twin()


def test_a_job_held_for_memory_asks_for_more(live):
    live.site(memory_gb=0.1, dag={"job_minutes": 60})
    live.plant("swell", "grow_00002")
    printed = live.run("dag", "--wait")
    requests = re.findall(r"grow_00000: the job was held: .*memory.* request_memory = (\d+)MB", printed)
    assert requests == ["206", "412", "824"][: len(requests)] and len(requests) >= 2
    granted = re.findall(r"Memory \(MB\) +: +\d* +(\d+) +\d+", (live.out / "dag/logs/grow_00000.log").read_text())
    assert granted[-1] == requests[-1]
    live.assert_equals_twin()


def test_a_refused_job_gives_the_reason(live):
    live.site(accounting_group="unapproved", dag={"retries": 0})
    assert "an approved accounting_group is required" in live.run("dag", "--wait", expect=1)


def test_a_dag_submitted_by_hand_gives_way_to_a_driver(live):
    live.run("dag")
    live.plant("hang", "grow_00002")
    driver = live.start("build", "--workers", 1, executable=live.python)
    live.await_hang("grow_00002")
    submit_by_hand(live.out)
    assert "in use by process" in (live.out / "dag/logs/failures.log").read_text()
    assert "running     grow_00002" in live.status()
    driver.kill()
    driver.wait()
    condor("condor_submit_dag", "treebank.dag", cwd=live.out / "dag")  # written before the driver did part of its batch
    assert "already running" in live.run("dag", "--wait")
    assert live.starts() == dict.fromkeys(live.tasks, 1) | {"grow_00002": 2}
    live.assert_equals_twin()
