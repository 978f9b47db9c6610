"""Packing tasks into jobs, and the projection of wall time, on random graphs."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from conftest import ROOT
from treebank.run.stages import Task
from treebank.runners.dag.batches import pack
from treebank.runners.dask.ordering import longest_chains, useful_workers
from treebank.runners.local import default_workers

sys.path.append(str(ROOT / "benchmarks"))
from projection import Overheads, wall_time


@st.composite
def graphs(draw):
    graph = []
    for number in range(draw(st.integers(1, 20))):
        needs = draw(st.sets(st.sampled_from(["plan", *(task.name for task in graph)]), max_size=3))
        graph.append(Task(name=f"t{number}", needs=tuple(sorted(needs)), seconds=draw(st.integers(0, 20))))
    return graph


@given(graphs(), st.integers(0, 100))
def test_batches_hold_each_task_once_after_its_needs_and_within_the_limit(graph, seconds):
    batches, done = pack(graph, seconds), {"plan"}
    for batch in batches:
        assert batch.seconds <= seconds or len(batch.tasks) == 1
        assert set(batch.needs) <= done
        for task in batch.tasks:
            assert set(task.needs) <= done and task.name not in done
            done.add(task.name)
    assert len(done) == len(graph) + 1
    assert len(batches) == 1 or sum(task.seconds for task in graph) > seconds


def test_small_tasks_share_a_job():
    graph = [Task(name=f"t{number}", seconds=1) for number in range(1000)]
    assert [len(batch.tasks) for batch in pack(graph, 300)] == [252, 252, 252, 244]


def tiles(count):
    """Even tiles, odd ones, a task that needs them all, and one more for each."""
    covers = [Task(name=f"cover_{at}", needs=("gather",), seconds=2) for at in range(0, count, 2)]
    for at in range(1, count - 1, 2):
        covers.append(Task(name=f"cover_{at}", needs=("gather", f"cover_{at - 1}", f"cover_{at + 1}"), seconds=2))
    favor = Task(name="favor", needs=tuple(task.name for task in covers), seconds=1)
    measures = [Task(name=f"measure_{at}", needs=("favor", f"cover_{at}"), seconds=1) for at in range(count)]
    return [Task(name="gather", seconds=1), *covers, favor, *measures]


def test_a_job_covers_a_run_of_neighboring_tiles_and_leaves_only_its_seam():
    first, *batches = pack(tiles(201), 60)
    assert [task.name for task in first.tasks] == ["gather"]
    runs = [batch for batch in batches if batch.needs == ["gather"]]
    for batch in runs:
        numbers = sorted(int(task.name.partition("_")[2]) for task in batch.tasks)
        assert np.diff(numbers[:-1]).max() == 1
    seams = batches[len(runs)]
    assert len(runs) == 7 and len(seams.tasks) <= 2 * len(runs) and seams.tasks[-1].name == "favor"
    assert [len(batch.tasks) for batch in batches[len(runs) + 1 :]] == [52, 52, 52, 45]


def test_workers_are_as_many_as_the_driver_can_keep_busy():
    assert useful_workers(tiles(21)) == 21
    assert useful_workers(tiles(801)) == 50  # of 401 even tiles, which take 2 s each where the driver takes 0.04 s
    assert useful_workers([Task(name="t")]) == 1


def test_a_tasks_priority_is_the_longest_chain_that_it_heads():
    covers = {"cover_0": 6, "cover_2": 6, "cover_1": 4}
    expected = {"gather": 7, **covers, "favor": 2, **{f"measure_{at}": 1 for at in range(3)}}
    assert longest_chains(tiles(3)) == expected


def test_no_workers_start_by_default_for_work_that_cannot_be_shared(monkeypatch):
    monkeypatch.setattr("treebank.runners.local.usable_cores", lambda: 8)
    assert (default_workers(tiles(1)), default_workers(tiles(5)), default_workers(tiles(21))) == (1, 5, 8)


def test_the_projection_counts_the_driver_and_its_link():
    graph = [Task(name=f"t{number}", needs=("plan",), seconds=1) for number in range(100)]
    seconds, sizes = {task.name: 1.0 for task in graph}, {task.name: 0 for task in graph} | {"plan": 0}
    assert wall_time(graph, seconds, 100, Overheads(sizes, per_task=0.002)) == pytest.approx(1.101)
    assert wall_time(graph, seconds, 100, Overheads(sizes, per_task=1)) == pytest.approx(100)
    shared = Overheads(sizes | {"plan": 1e6}, bandwidth=1e6, warm_up=5)
    assert wall_time(graph, seconds, 1, shared) == pytest.approx(100 + 1 + 5)
    assert wall_time(graph, seconds, 100, shared) == pytest.approx(100 + 5 + 1)
    assert wall_time(graph, seconds, 1, replace(shared, sizes=dict.fromkeys(sizes, 1e6))) == pytest.approx(206)


@given(graphs(), st.integers(2, 5))
def test_projected_time_meets_grahams_bounds(graph, cores):
    seconds, ends = {task.name: task.seconds for task in graph}, {"plan": 0}
    for task in graph:
        ends[task.name] = task.seconds + max((ends[name] for name in task.needs), default=0)
    total, longest_chain = sum(seconds.values()), max(ends.values())
    assert wall_time(graph, seconds, 1) == pytest.approx(total)
    assert wall_time(graph, seconds, 100) == pytest.approx(longest_chain)
    assert max(total / cores, longest_chain) <= wall_time(graph, seconds, cores) <= total / cores + longest_chain
