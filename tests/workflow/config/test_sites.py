"""Site files, and the DAG's files, without a pool."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from cluster_tools import LOCAL_SITE, checkpoints, config_for, truncate, write_site
from conftest import ROOT
from treebank.cli import main
from treebank.config.sites import DagSettings, DaskSettings, Site, load_site
from treebank.errors import InputError
from treebank.runners.htcondor.submit import site_commands

pytest_plugins = ["cluster_fixtures"]


def command(*arguments):
    return main(list(map(str, arguments)))


def test_the_igwn_site_needs_only_an_accounting_group(tmp_path):
    igwn = ROOT / "condor/sites/igwn.toml"
    with pytest.raises(InputError, match="accounting_group is missing"):
        load_site(igwn)
    text = re.sub(r"^# (accounting_group = )", r"\1", igwn.read_text(), flags=re.M)
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match="in place of PATH/OF/THE/IMAGE"):
        load_site(tmp_path / "site.toml")
    text = re.sub(r"^# (?!python|container)(\w+ = )", r"\1", text.replace("PATH/OF/THE/IMAGE", "image"), flags=re.M)
    (tmp_path / "site.toml").write_text(text)
    commands = site_commands(load_site(tmp_path / "site.toml"), 1e9, 0)
    assert commands["MY.SingularityImage"] == '"/cvmfs/image"' and "HAS_SINGULARITY" in commands["requirements"]
    assert load_site(LOCAL_SITE).python == sys.executable


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"accounting_group": "a\nqueue 100"}, "accounting_group is"),
        ({"accounting_group": "a\n"}, "accounting_group is"),
        ({"accounting_group": 'a"b'}, "accounting_group is"),
        ({"acounting_group_user": "a"}, "did you mean accounting_group_user"),
        ({"python": "/bin/$(Cluster)"}, "python is .* as text"),
        ({"python": "/cvmfs/envs/ENVIRONMENT/bin/python"}, "in place of ENVIRONMENT"),
        ({"python": "python3"}, "must begin with /"),
        ({"container": 'a" || "b', "python": "/p"}, "container is"),
        ({"container": "/image"}, "python is not"),
        ({"container": "/i", "python": "/p", "container_command": "docker"}, "container_command is"),
        ({"container_command": "MY.SingularityImage"}, "container is not"),
        ({"container": "/i", "python": "/p", "submit": {"container_image": "/j"}}, "keep one"),
        ({"requirements": "True\ngetenv = True"}, "requirements is .* as text"),
        ({"requirements": "True \\"}, "requirements is .* as text"),
        ({"environment": {"A": "$ENV(HOME)"}}, "environment is .* as text"),
        ({"environment": {"A B": "1"}}, "environment is"),
        ({"submit": {"GetEnv": True}}, "forbids GetEnv"),
        ({"submit": {"transfer_output_files": "x"}}, "forbids transfer_output_files"),
        ({"submit": {"queue\nx": "1"}}, "submit is"),
        ({"dag": {"checkpoint_minutes": 120}}, "dag.checkpoint_minutes is 120"),
        ({"dask": {"worker_ports": [5000, 4000]}}, "lower port must come first"),
        ({"dask": {"worker_interface": "lo; true"}}, "dask.worker_interface is"),
    ],
)
def test_bad_values_are_refused_by_name(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load_site(write_site(tmp_path / "site.toml", **changes))


def test_a_container_is_named_by_htcondors_command_or_igwns_attribute(tmp_path):
    def commands(image, **keys):
        return site_commands(load_site(write_site(tmp_path / "s.toml", python="/p", container=image, **keys)), 1e9, 0)

    new, old = commands("/images/a.sif"), commands("/images/a.sif", container_command="MY.SingularityImage")
    assert dict(new.items() - old.items()) == {
        "universe": "container",
        "container_image": "/images/a.sif",
        "transfer_container": "False",
    }
    assert dict(old.items() - new.items()) == {
        "universe": "vanilla",
        "MY.SingularityImage": '"/images/a.sif"',
        "requirements": "(HAS_SINGULARITY =?= True)",
    }
    assert "transfer_container" not in commands("osdf:///igwn/a.sif")


def test_jobs_inherit_lal_data_path_unless_the_site_sets_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAL_DATA_PATH", '/Ann\'s "data":roms:')
    plain = write_site(tmp_path / "plain.toml")
    written = site_commands(load_site(plain), 1e9, 0)["environment"]
    assert f"""LAL_DATA_PATH='/Ann''s ""data"":{tmp_path}/roms:'""" in written
    own = write_site(tmp_path / "own.toml", environment={"LAL_DATA_PATH": "/cvmfs/data"})
    assert load_site(own).environment == {"LAL_DATA_PATH": "/cvmfs/data"}
    for unsafe in ("/a\nqueue 5", "/$(Cluster)"):
        monkeypatch.setenv("LAL_DATA_PATH", unsafe)
        assert load_site(plain).environment == {}
        assert "jobs do not get LAL_DATA_PATH" in capsys.readouterr().err
    monkeypatch.delenv("LAL_DATA_PATH")
    assert load_site(plain).environment == {}


def test_a_kernel_that_jobs_do_not_get_is_pointed_out(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Haswell")
    assert "OPENBLAS_CORETYPE" not in load_site(LOCAL_SITE).environment
    assert "jobs do not get this shell's OPENBLAS_CORETYPE" in capsys.readouterr().err
    load_site(write_site(tmp_path / "site.toml", environment={"OPENBLAS_CORETYPE": "Haswell"}))
    assert "OPENBLAS_CORETYPE" not in capsys.readouterr().err


def test_a_dag_sets_aside_a_bank_that_was_changed(build):
    shutil.copytree(build.twin, build.out)
    (build.out / "bank.hdf").write_bytes(b"edited")
    assert "has changed" in build.run("dag")
    assert [path.read_bytes() for path in build.out.glob("bank-changed-*.hdf")] == [b"edited"]


def test_the_guide_lists_every_key():
    guide = (ROOT / "docs/cluster.md").read_text()
    keys = [key for key in Site.model_fields if key not in ("dag", "dask")]
    keys += [f"dag.{key}" for key in DagSettings.model_fields] + [f"dask.{key}" for key in DaskSettings.model_fields]
    assert [key for key in keys if f"`{key}`" not in guide] == []


def test_requests_follow_the_estimate_unless_the_site_sets_them():
    commands = site_commands(Site(accounting_group="a"), 2**30, 2**30)
    assert (commands["request_memory"], commands["request_disk"]) == ("3072MB", "3263MB")
    commands = site_commands(Site(accounting_group="a", memory_gb=2, disk_gb=1, submit={"priority": 5}), 2**30, 2**30)
    assert (commands["request_memory"], commands["request_disk"], commands["priority"]) == ("2048MB", "1024MB", "5")


@pytest.mark.parametrize("name", ['a"b', "a$(Cluster)", "a\nqueue", "a,b"])
@pytest.mark.parametrize("verb", [["dag"], ["build", "--jobs", 1]])
def test_a_folder_that_htcondor_would_misread_is_refused(tmp_path, capsys, verb, name):
    assert command(*verb, *config_for("centers"), "--site", LOCAL_SITE, "--out", tmp_path / name / "run") == 2
    assert "HTCondor misreads" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["build", "--site", LOCAL_SITE], "add --jobs"),
        (["build", "--jobs", 2], "add --site"),
        (["build", "--site", LOCAL_SITE, "--jobs", 2, "--workers", 2], "keep one"),
        (["build", "--site", LOCAL_SITE, "--jobs", 2], "not on PATH"),
        (["dag", "--site", LOCAL_SITE, "--submit"], "not on PATH"),
    ],
)
def test_options_that_cannot_work_are_refused(tmp_path, capsys, monkeypatch, options, message):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert command(*options, *config_for("centers"), "--out", tmp_path / "run") == 2
    assert message in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_results_that_came_back_are_taken_in_only_if_sound(build, capsys):
    shutil.copytree(build.twin / "run.zarr", build.out / "run.zarr")
    truncate(build.out, "grow_00001")
    kept, returned = checkpoints(build.out), build.out / "dag/nodes/grow_00000"
    returned.mkdir(parents=True)
    for task in ("grow_00000", "grow_00001"):
        (build.out / "run.zarr" / task).rename(returned / task)
    shutil.copy(build.twin / "summary.json", returned)
    (returned / "bank.hdf").write_bytes((build.twin / "bank.hdf").read_bytes()[:-100])
    assert command(*build.arguments("dag")) == 0
    del kept["grow_00001"]
    assert checkpoints(build.out) == kept
    assert not (build.out / "bank.hdf").exists()
    assert json.loads((build.out / "dag/nodes.json").read_text())["nodes"] == {
        "grow_00001": ["grow_00001"],
        "finish": [],
    }


def test_a_job_with_other_software_refuses_to_run(build):
    assert command(*build.arguments("dag")) == 0
    (build.out / "orders.json").write_text(json.dumps({"versions": {"lalsuite": "1.0"}}))
    job = subprocess.run([sys.executable, "-m", "treebank.runners.job", "."], cwd=build.out, capture_output=True)
    assert job.returncode == 1 and b"the login node has 1.0" in job.stderr


def test_a_dag_in_a_queue_that_cannot_be_seen_keeps_its_folder(build, capsys):
    assert command(*build.arguments("dag")) == 0
    (build.out / "dag/host").write_text(f"not-{os.uname().nodename}")
    log = build.out / "dag/treebank.dag.dagman.log"
    log.write_text("000 (007.000.000) 2026-01-01 00:00:00 Job submitted from host: <127.0.0.1:1>\n...\n")
    assert command(*build.arguments("build", "--workers", 1)) == 2
    assert "in use by DAG 7 on not-" in capsys.readouterr().err
