"""Run folders that released versions wrote still open, and can be finished."""

import hashlib
import json
import shutil
import tarfile
from contextlib import chdir

import numpy as np
import pytest

import treebank
from cluster_tools import LOCAL_SITE, columns, truncate
from conftest import ROOT
from pipelines import inspiral_rows
from treebank.cli import main
from treebank.formats.version import FORMAT_VERSION
from treebank.run.store import RunFolder
from treebank.runners.dag import job, scripts

RELEASED = sorted(ROOT.glob("tests/released/format-*.tar.gz"))


@pytest.fixture(params=RELEASED, ids=lambda path: path.name)
def folder(request, tmp_path):
    return unpacked(request.param, tmp_path)


@pytest.fixture
def format_3(tmp_path):
    return unpacked(ROOT / "tests/released/format-3.tar.gz", tmp_path)


def unpacked(path, folder):
    with tarfile.open(path) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # which Python has from 3.11.4
        archive.extractall(folder)
    return folder


def files_of(out):
    return {path: path.read_bytes() for path in out.rglob("*") if path.is_file() and path.name != "treebank.lock"}


def format_version(out):
    return json.loads((out / "run.zarr/zarr.json").read_text())["attributes"]["format_version"]


def test_a_finished_run_opens_and_is_left_as_it_is(folder, capfd):
    out = folder / "finished"
    before = files_of(out)
    assert main(["build", str(folder / "bank.toml"), "--out", str(out), "--workers", "1"]) == 0
    assert main(["validate", str(out), "-n", "200"]) == main(["export", str(out), str(folder / "bank.xml")]) == 0
    assert main(["status", str(out)]) == 0
    assert "finished" in capfd.readouterr().out
    assert files_of(out) == before
    bank = treebank.open_bank(out)
    assert np.array_equal(bank.template_id, np.arange(len(bank)))
    assert {row.f_final for row in inspiral_rows(folder / "bank.xml")} == set(bank.f_final)


def test_a_half_finished_run_resumes(folder, capfd):
    began_in_format_1 = format_version(folder / "unfinished") == 1
    news = {1: "it starts over", 2: "it starts over", 3: "are kept"}.get(
        format_version(folder / "unfinished"), "resuming"
    )
    assert main(["status", str(folder / "unfinished")]) == 0
    assert "interrupted" in capfd.readouterr().out
    assert main(["build", str(folder / "bank.toml"), "--out", str(folder / "unfinished"), "--workers", "1"]) == 0
    printed = capfd.readouterr().err
    assert news in printed
    assert "damaged" not in printed
    assert format_version(folder / "unfinished") == FORMAT_VERSION
    assert "WARNING" not in printed
    assert main(["build", str(folder / "bank.toml"), "--out", str(folder / "unfinished"), "--workers", "1"]) == 0
    assert (treebank.open_bank(folder / "unfinished").summary["sources"] is None) == began_in_format_1
    capfd.readouterr()
    expected = len(treebank.open_bank(folder / "finished"))
    assert len(treebank.open_bank(folder / "unfinished")) == pytest.approx(expected, rel=0.3)
    assert main(["validate", str(folder / "unfinished"), "-n", "1000", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["covered"] >= 0.9


def finish(folder, name="unfinished"):
    return main(["build", str(folder / "bank.toml"), "--out", str(folder / name), "--workers", "1"])


def interrupt(*_):
    raise KeyboardInterrupt


def rows(bank):
    return set(zip(bank.mass1, bank.mass2, bank.spin1z, bank.spin2z, bank.f_lower, strict=True))


def test_format_3_keeps_its_templates_and_is_measured_afresh(format_3, capfd):
    """The old run lacks only its favor and its measurement, so its finished twin has the templates to keep."""
    assert finish(format_3) == 0
    old, new = treebank.open_bank(format_3 / "finished"), treebank.open_bank(format_3 / "unfinished")
    assert f"the {len(old)} templates that it had placed are kept" in capfd.readouterr().err
    assert rows(old) <= rows(new) and len(new) <= 1.1 * len(old)
    assert np.array_equal(np.sort(new.template_id), np.arange(len(new)))
    assert new.summary["coverage"]["promise_kept"] and new.summary["coverage"] != old.summary["coverage"]


def test_a_template_of_format_3_that_pycbc_cannot_make_is_left_out(format_3, capfd):
    tile = format_3 / "unfinished/run.zarr/cover_00000"
    metadata, data = json.loads((tile / "zarr.json").read_text()), bytearray((tile / "0").read_bytes())
    layout = metadata["attributes"]["arrays"]
    np.frombuffer(data, "<f8", 1, layout["binaries-columns-mass1"]["offset"])[0] = 9000  # it ends under 20 Hz
    label = f"{RunFolder(format_3 / 'unfinished').attributes['run_id']} cover_00000"
    signed = json.dumps([label, layout], sort_keys=True).encode() + data
    metadata["attributes"]["checksum"] = hashlib.sha256(signed).hexdigest()
    (tile / "zarr.json").write_text(json.dumps(metadata))
    (tile / "0").write_bytes(data)
    assert finish(format_3) == 0
    assert "1 of its templates are left out" in capfd.readouterr().err
    old, new = treebank.open_bank(format_3 / "finished"), treebank.open_bank(format_3 / "unfinished")
    assert len(rows(old) - rows(new)) == 1 and new.mass1.max() <= 50


def test_format_3_ends_the_same_after_an_interrupted_upgrade_and_by_the_jobs_of_a_dag(format_3, monkeypatch, capfd):
    out = shutil.copytree(format_3 / "unfinished", format_3 / "other")
    assert finish(format_3) == 0

    # The old DAG has sent its tile back, and stops at its next step without touching it.
    (out / "dag/nodes/cover_00000").mkdir(parents=True)
    (out / "dag/logs").mkdir()
    (out / "run.zarr/cover_00000").rename(out / "dag/nodes/cover_00000/cover_00000")
    (out / "dag/nodes.json").write_text(json.dumps({"format_version": 3}))
    monkeypatch.chdir(out / "dag")
    assert scripts.main("post", "cover_00000") == scripts.STOP
    assert "run `treebank dag` again" in (out / "dag/logs/failures.log").read_text()

    with monkeypatch.context() as patch:  # once the old checkpoints are gone
        patch.setattr(RunFolder, "write_attributes", interrupt)
        assert finish(format_3, "other") == 130
    assert format_version(out) == 3 and not (out / "run.zarr/cover_00000").exists()

    assert main(["dag", str(format_3 / "bank.toml"), "--out", str(out), "--site", str(LOCAL_SITE)]) == 0
    for node in json.loads((out / "dag/nodes.json").read_text())["nodes"]:
        assert scripts.main("pre", node) == 0
        sandbox, submit = format_3 / f"job-{node}", (out / f"dag/{node}.submit").read_text()
        for name in submit.partition("transfer_input_files = ")[2].splitlines()[0].split(", "):
            (sandbox / name).parent.mkdir(parents=True, exist_ok=True)
            (shutil.copytree if (out / name).is_dir() else shutil.copy)(out / name, sandbox / name)
        with chdir(sandbox):
            assert job.main(f"dag/nodes/{node}") == 0
        shutil.copytree(sandbox / "dag", out / "dag", dirs_exist_ok=True)
        assert scripts.main("post", node) == 0
    assert columns(out) == columns(format_3 / "unfinished")

    (out / "bank.hdf").unlink()
    truncate(out, "carried")
    capfd.readouterr()
    assert finish(format_3, "other") == 0
    assert "the run starts over" in capfd.readouterr().err
    assert treebank.open_bank(out).summary["kept"] == 0


def test_a_run_still_resumes_once_the_model_of_its_kept_rows_can_be_made(format_3, monkeypatch, capfd):
    (format_3 / "peer.csv").write_text("mass1,mass2,approximant,f_final\n30,20,SPAtmplt,100\n")
    extend = ["--set", f"bank.extend={format_3 / 'peer.csv'}"]
    command = ["build", str(format_3 / "bank.toml"), "--out", str(format_3 / "run"), "--workers", "1", *extend]
    with monkeypatch.context() as before:
        before.setattr("treebank.config.approximants.PYCBC_MODELS", {})
        assert main(command) == 0 and "they are made with the config's" in capfd.readouterr().err
    assert main(command) == 0
    (format_3 / "peer.csv").write_text("mass1,mass2,approximant,f_final\n31,20,SPAtmplt,100\n")
    assert main(command) == 2
