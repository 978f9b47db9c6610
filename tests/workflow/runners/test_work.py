"""What a task holds while it runs, and what is said of a long one."""

import weakref

import numpy as np
import pytest

from conftest import CONFIGS
from treebank.config.problem import load_problem
from treebank.run.graph import tasks
from treebank.run.records import to_arrays
from treebank.run.stages import FavorTask
from treebank.run.store import RunFolder, record_of
from treebank.runners import driver, work
from treebank_core.placement.cover import Placement
from treebank_core.placement.favor import Offer
from treebank_core.space.binaries import Binaries


def test_choosing_among_all_tiles_holds_the_templates_of_hardly_any(monkeypatch):
    def read(name):
        number, masses = int(name.partition("_")[2]), np.full(100, 10.0)
        offer = Offer(Binaries.of(masses[:1] + number, masses[:1]), masses[:1], np.array([number / 100]))
        return to_arrays(Placement(Binaries.of(masses, masses), masses, offer))

    def watched(name, arrays):
        record = record_of(name, arrays)
        seen.append(weakref.ref(record.f_lower))
        held.append(sum(each() is not None for each in seen))
        return record

    seen, held = [], []
    monkeypatch.setattr("treebank.run.store.record_of", watched)
    problem = load_problem(CONFIGS / "bbh.toml", ["bank.sources_share=0.001"])[0]
    task = FavorTask(name="favor", needs=tuple(f"cover_{number}" for number in range(30)))
    chosen = record_of("favor", work.compute(problem, task, read)[0])
    assert chosen.binaries.mass1.tolist() == [39, 38, 37]
    assert len(held) == 30 and max(held) <= 2


@pytest.mark.parametrize(("coverage", "is_long"), [(0.995, False), (0.9999, True)])
def test_a_task_of_over_ten_minutes_is_warned_of(tmp_path, capfd, coverage, is_long):
    problem = load_problem(CONFIGS / "higher-modes.toml", [f"bank.coverage={coverage}"])[0]
    driver.unfinished(RunFolder.prepared(tmp_path, problem), tasks(problem, driver.make_plan(problem, None)))
    assert ("starts over if it is interrupted" in capfd.readouterr().err) == is_long
