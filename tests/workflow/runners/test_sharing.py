"""What Dask's driver sends to each worker once, and what it does not send at all."""

import os
import pickle
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pytest

from treebank.base.progress import Progress
from treebank.run.stages import Task
from treebank.run.store import RunFolder
from treebank.runners.clusters import local_client
from treebank.runners.dask import on_client
from treebank.runners.sharing import Shelf, leave
from treebank.runners.work import Work
from treebank.runners.workers import worker_tag
from treebank_core.tree.growth import Cells

pytest_plugins = ["cluster_fixtures"]


@pytest.fixture(scope="module")
def client():
    with local_client(1) as client:
        yield client


def count_uses(order):
    uses = pickle.loads(order)["uses"]
    uses.append(None)
    return len(uses)


def test_a_shared_value_is_unpickled_once_on_a_worker_and_again_on_its_successor(client):
    def uses():
        return client.submit(count_uses, order, pure=False).result()

    with closing(Shelf(client, "run")) as shelf:
        order = pickle.dumps(shelf.share("value", {"uses": [], "ballast": bytes(10**6)}))
        assert len(order) < 1000
        assert [uses(), uses(), uses()] == [1, 2, 3]
        client.restart_workers(list(client.nthreads()))
        assert uses() == 1
    assert client.get_metadata("treebank-run") is None


def test_what_a_worker_leaves_is_gone_from_the_scheduler_once_it_is_taken(client):
    with closing(Shelf(client, "run")) as shelf:
        client.submit(leave, shelf.name, "result", bytes(range(256)) * 20_000).result()
        assert client.sync(shelf.take, "result") == bytes(range(256)) * 20_000
        assert client.get_metadata([shelf.name, "result"]) is None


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
    assert client.get_metadata(f"treebank-{worker_tag(run)}") is None
    found = {name: run.result(name).estimate.tolist() for name in needs}
    assert found == {"grow_root": [1, 0], **{name: [2, 0] for name in names}, "grow_join": [81, 1]}
