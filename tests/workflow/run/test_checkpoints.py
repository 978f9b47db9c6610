"""Damage to a checkpoint, as against a fault of the process that reads it."""

import errno
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import zarr
from zarr.storage import LocalStore

from cluster_tools import checkpoints
from treebank.cli import main
from treebank.run.checkpoints import is_sound, read_checkpoint, write_checkpoint
from treebank.run.records import to_arrays
from treebank.run.store import RunFolder
from treebank.runners.dag import scripts

pytest_plugins = ["cluster_fixtures"]

STARVED = """
import os, resource, sys
from pathlib import Path
import psutil
from treebank.run.checkpoints import read_checkpoint
from treebank.errors import RunError

assert read_checkpoint(Path("small"), "label")
for limit, value in (resource.RLIMIT_AS, psutil.Process().memory_info().vms + 2**25), (resource.RLIMIT_NOFILE, 3):
    before = resource.getrlimit(limit)
    resource.setrlimit(limit, (value, before[1]))
    try:
        print(type(read_checkpoint(Path("large"), "label")))
    except RunError as error:
        print(error)
    resource.setrlimit(limit, before)
assert read_checkpoint(Path("large"), "label")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce a limit on memory")
def test_real_limits_on_memory_and_open_files_are_named(tmp_path):
    for name, rows in (("small", 10), ("large", 2**24)):
        write_checkpoint(tmp_path / name, {"a": np.ones(rows)}, "label", tmp_path / "scratch")
    done = subprocess.run([sys.executable, "-c", STARVED], cwd=tmp_path, capture_output=True, text=True, check=True)
    memory, files = done.stdout.splitlines()
    assert "out of memory" in memory
    assert "Too many open files" in files


@pytest.mark.parametrize("file", ["zarr.json", "a/zarr.json", "a/c/0"])
@pytest.mark.parametrize("harm", ["delete", "empty", "halve"])
def test_damage_is_still_damage(tmp_path, file, harm):
    write_checkpoint(tmp_path / "task", {"a": np.arange(1000.0)}, "label", tmp_path / "scratch")
    path = tmp_path / "task" / file
    content = path.read_bytes()
    path.unlink()
    if harm != "delete":
        path.write_bytes(content[: len(content) // 2] if harm == "halve" else b"")
    assert read_checkpoint(tmp_path / "task", "label") is None and not is_sound(tmp_path / "task", "label")


@pytest.mark.parametrize(
    ("old", "new"), [("float64", "int64"), ("little", "big"), ("1000", "999"), ('"bytes"', '"numcodecs.pickle"')]
)
def test_changed_metadata_or_another_label_is_damage(tmp_path, old, new):
    write_checkpoint(tmp_path / "task", {"a": np.arange(1000.0)}, "label", tmp_path / "scratch")
    assert read_checkpoint(tmp_path / "task", "label") and read_checkpoint(tmp_path / "task", "other") is None
    assert is_sound(tmp_path / "task", "label") and not is_sound(tmp_path / "task", "other")
    path = tmp_path / "task/a/zarr.json"
    path.write_text(path.read_text().replace(old, new))
    assert read_checkpoint(tmp_path / "task", "label") is None and not is_sound(tmp_path / "task", "label")


def test_arrays_of_every_kind_come_back_to_the_bit(tmp_path):
    arrays = {
        "flags": np.array([True, False, True]),
        "columns": np.arange(12.0).reshape(3, 4).T[::2],
        "no_rows": np.empty((0, 2, 3), np.float32),
        "no_columns": np.empty((3, 0)),
        "like_the_fill_value": np.array([-0.0, -0.0]),
        "odd": np.array([np.nan, np.inf, 1j]),
        "repeated": np.broadcast_to(np.uint64(2**63 + 1), 600_000),
    }
    write_checkpoint(tmp_path / "task", to_arrays(arrays), "label", tmp_path / "scratch")
    found = read_checkpoint(tmp_path / "task", "label")
    assert list(found) == list(arrays) and zarr.open_array(tmp_path / "task/repeated", mode="r").nchunks == 2
    for name, array in arrays.items():
        assert (found[name].tobytes(), found[name].dtype, found[name].shape) == (
            array.tobytes(),
            array.dtype,
            array.shape,
        )
    with pytest.raises(TypeError, match="only numbers"):
        to_arrays({"objects": np.array([{}])})


def test_the_zarr_library_finds_a_group_of_typed_arrays_for_each_task(twins):
    run = RunFolder(twins("centers"))
    store = zarr.open_group(run.store, mode="r")
    assert store.attrs["run_id"] == run.attributes["run_id"]
    assert set(store.group_keys()) == {"noise", "plan", "bank", *checkpoints(run.path)}
    cells = run.result("grow_00001")
    assert set(store["grow_00001"].array_keys()) == set(vars(cells))
    assert store["grow_00001/bounds"].shape == (len(cells), 2, 3) and store["grow_00001/bounds"].dtype == np.float64
    assert np.array_equal(store["grow_00001/path"][:], cells.path)


def fail_to_read(monkeypatch, task, fault):
    get = LocalStore.get

    async def failing(store, *arguments, **options):
        if store.root.name == task:
            raise fault
        return await get(store, *arguments, **options)

    monkeypatch.setattr(LocalStore, "get", failing)


@pytest.mark.parametrize("verb", [["build", "--workers", 1], ["dag"]])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (MemoryError(), "out of memory"),
        (OSError(errno.EIO, "EIO"), "Input/output error"),
    ],
)
def test_a_command_keeps_what_it_could_not_read(build, monkeypatch, capsys, verb, fault, words):
    shutil.copytree(build.twin / "run.zarr", build.out / "run.zarr")
    kept = checkpoints(build.out)
    fail_to_read(monkeypatch, "grow_00001", fault)
    assert main(list(map(str, build.arguments(*verb)))) == 1
    printed = capsys.readouterr().err
    assert f"grow_00001: {words}" in printed and "damaged" not in printed
    assert checkpoints(build.out) == kept


def test_a_result_that_came_back_is_kept_until_it_can_be_read(build, monkeypatch):
    shutil.copytree(build.twin / "run.zarr", build.out / "run.zarr")
    result, returned = build.out / "run.zarr/grow_00001", build.out / "dag/nodes/grow_00001/grow_00001"
    shutil.rmtree(result)
    assert main(list(map(str, build.arguments("dag")))) == 0
    assert "grow_00001" in json.loads((build.out / "dag/nodes.json").read_text())["nodes"]
    shutil.copytree(build.twin / "run.zarr/grow_00001", returned)
    monkeypatch.chdir(build.out / "dag")
    with monkeypatch.context() as patch:
        fail_to_read(patch, "grow_00001", MemoryError())
        assert scripts.main("post", "grow_00001") == 1
    assert "out of memory" in (build.out / "dag/logs/grow_00001.failure").read_text()
    assert scripts.main("pre", "grow_00001") == scripts.NOTHING_TO_DO and result.exists()
