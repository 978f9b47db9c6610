"""What Dask's driver sends to the workers, in which order they run it, and what is left at the scheduler."""

import os
from dataclasses import dataclass

import numpy as np
import pytest

from cluster_tools import until
from treebank.errors import RunError
from treebank.run.stages import Task
from treebank.run.store import RunFolder
from treebank.runners.dask.clusters import local_client
from treebank.runners.dask.dispatch import on_client
from treebank.runners.dask.exchange import Exchange
from treebank.runners.work import Work
from treebank.system.progress import Progress
from treebank_core.tree.growth import Cells

pytest_plugins = ["cluster_fixtures"]


@pytest.fixture(scope="module")
def client():
    with local_client(1) as client:
        yield client


def count_uses(exchange):
    uses = exchange.remembered("value")
    uses.append(None)
    return len(uses)


def test_a_value_is_fetched_once_by_a_worker_and_again_by_its_successor_or_for_another_driver(client):
    def uses(exchange):
        return client.submit(count_uses, exchange, pure=False).result()

    exchange = Exchange("run")
    exchange.put("value", [], client)
    assert [uses(exchange), uses(exchange), uses(exchange), uses(Exchange("run"))] == [1, 2, 3, 1]
    client.restart_workers(list(client.nthreads()))
    assert uses(exchange) == 1
    exchange.variable("value", client).delete()


def variables(client):
    return client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.extensions["variables"].variables))


@dataclass(frozen=True, kw_only=True)
class Sum(Task):
    """Adds one to the sum of its inputs, which it spoils, and says whether the driver ran it."""

    driver: int

    def run(self, problem, inputs):
        total = 1.0 + sum(cells.estimate[0] for cells in inputs.values())
        for cells in inputs.values():
            cells.estimate[:] = np.nan
        return Cells(**dict.fromkeys(Cells.__dataclass_fields__, np.array([total, os.getpid() == self.driver])))


def test_a_wide_graph_gets_its_inputs_unspoilt_and_is_joined_by_the_driver(client, twins, tmp_path):
    names = [f"grow_{number}" for number in range(40)]
    needs = {"grow_root": (), **dict.fromkeys(names, ("grow_root",)), "grow_join": tuple(names)}
    graph = [Sum(name=name, needs=own, driver=os.getpid()) for name, own in needs.items()]
    problem = RunFolder(twins("centers")).problem
    run = RunFolder.prepared(tmp_path, problem)
    on_client(client, Work(problem, run, graph, Progress("", 1, quiet=True)))
    until(lambda: not variables(client), seconds=30)
    found = {name: run.result(name).estimate.tolist() for name in needs}
    assert found == {"grow_root": [1, 0], **{name: [2, 0] for name in names}, "grow_join": [81, 1]}


def test_all_ready_tasks_are_with_the_scheduler_at_once_and_ranked_by_their_chains(twins, tmp_path):
    def ranked(dask_scheduler):
        return [task.key[1] for task in sorted(dask_scheduler.tasks.values(), key=lambda task: task.priority)]

    def watch():
        until(lambda: len(idle.run_on_scheduler(ranked)) == 21, seconds=30)
        assert idle.run_on_scheduler(ranked) == ["grow_head", *(f"grow_{at}" for at in range(20, 0, -1))]
        raise RunError("seen")

    graph = [Task(name=f"grow_{at}", seconds=at) for at in range(1, 21)]
    graph += [Task(name="grow_head", seconds=1), Task(name="grow_tail", seconds=30, needs=("grow_head",))]
    problem = RunFolder(twins("centers")).problem
    with local_client(0) as idle:
        with pytest.raises(RunError, match="seen"):
            on_client(idle, Work(problem, RunFolder.prepared(tmp_path, problem), graph, Progress("", 1, True)), watch)
        until(lambda: not variables(idle) and not idle.run_on_scheduler(ranked), seconds=30)


def values_held(dask_scheduler):
    return sum(len(each["value"]) > 100 for each in dask_scheduler.extensions["variables"].variables.values())


def test_a_scheduler_without_room_holds_only_what_its_workers_need(client, twins, tmp_path, monkeypatch):
    monkeypatch.setattr("treebank.runners.dask.dispatch._SCHEDULER_BYTES", 1)
    first = [f"grow_{number}" for number in range(12)]
    needs = dict.fromkeys(first, ()) | {"grow_last": (first[-1],)} | {f"{name}b": (name, "grow_last") for name in first}
    graph = [Sum(name=name, needs=own, driver=0, result_size=80) for name, own in needs.items()]
    problem = RunFolder(twins("centers")).problem
    work = Work(problem, RunFolder.prepared(tmp_path, problem), graph, Progress("", 1, quiet=True))
    finish, held = work.finish, []
    work.finish = lambda *given: (held.append(client.run_on_scheduler(values_held)), finish(*given))
    on_client(client, work)
    assert [work.run.result(f"{name}b").estimate[0] for name in first] == [4.0] * len(first)
    assert 1 < max(held) <= 3 + 2 * len(client.nthreads())
    until(lambda: not variables(client), seconds=30)
