"""Damage to a checkpoint, as against a fault of the process that reads it."""

import errno
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

from cluster_tools import checkpoints
from treebank.cli import main
from treebank.run.checkpoints import read_checkpoint, write_checkpoint
from treebank.run.records import pack, to_arrays, unpack
from treebank.run.store import RunFolder
from treebank.runners import nodes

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
        write_checkpoint(tmp_path / name, pack({"a": np.ones(rows)}), "label", tmp_path / "scratch")
    done = subprocess.run([sys.executable, "-c", STARVED], cwd=tmp_path, capture_output=True, text=True, check=True)
    memory, files = done.stdout.splitlines()
    assert "out of memory" in memory
    assert "Too many open files" in files


@pytest.mark.parametrize("file", ["zarr.json", "0"])
@pytest.mark.parametrize("harm", ["delete", "empty", "halve"])
def test_damage_is_still_damage(tmp_path, file, harm):
    write_checkpoint(tmp_path / "task", pack({"a": np.arange(1000.0)}), "label", tmp_path / "scratch")
    path = tmp_path / "task" / file
    content = path.read_bytes()
    path.unlink()
    if harm != "delete":
        path.write_bytes(content[: len(content) // 2] if harm == "halve" else b"")
    assert read_checkpoint(tmp_path / "task", "label") is None


@pytest.mark.parametrize(("old", "new"), [("<f8", "<i8"), ("<f8", "|O"), ("[1000]", "[999]"), ("uint8", "int8")])
def test_changed_metadata_or_another_label_is_damage(tmp_path, old, new):
    write_checkpoint(tmp_path / "task", pack({"a": np.arange(1000.0)}), "label", tmp_path / "scratch")
    assert read_checkpoint(tmp_path / "task", "label") and read_checkpoint(tmp_path / "task", "other") is None
    path = tmp_path / "task/zarr.json"
    path.write_text(path.read_text().replace(old, new))
    assert read_checkpoint(tmp_path / "task", "label") is None


def test_arrays_of_every_kind_come_back_as_they_were():
    arrays = {
        "flags": np.array([True, False, True]),
        "columns": np.arange(12.0).reshape(3, 4).T[::2],
        "none": np.empty((0, 2, 3), np.float32),
        "names": np.array([b"TaylorF2", b"x"]),
        "swapped": np.arange(3, dtype=">i8"),
        "last": np.empty(0),
    }
    for name, array in unpack(pack(arrays)).items():
        assert np.array_equal(array, arrays[name]) and array.dtype == arrays.pop(name).dtype
        assert array.flags.aligned and array.flags.writeable
    assert not arrays
    with pytest.raises(TypeError, match="never stored"):
        pack({"objects": np.array([{}])})


def test_the_zarr_library_reads_a_run(twins):
    run = RunFolder(twins("centers"))
    store = zarr.open_group(run.store, mode="r")
    assert store.attrs["run_id"] == run.attributes["run_id"]
    assert set(store.array_keys()) == {"noise", "plan", *checkpoints(run.path)}
    for task in ("plan", "grow_00001"):
        for name, array in to_arrays(run.result(task)).items():
            at = store[task].attrs["arrays"][name]
            assert np.array_equal(np.ndarray(at["shape"], at["dtype"], store[task][:], at["offset"]), array)


def fail_to_read(monkeypatch, task, fault):
    read_bytes = Path.read_bytes

    def failing(path):
        if path.parent.name == task:
            raise fault
        return read_bytes(path)

    monkeypatch.setattr(Path, "read_bytes", failing)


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
        assert nodes.main("post", "grow_00001") == 1
    assert "out of memory" in (build.out / "dag/logs/grow_00001.failure").read_text()
    assert nodes.main("pre", "grow_00001") == nodes.NOTHING_TO_DO and result.exists()
