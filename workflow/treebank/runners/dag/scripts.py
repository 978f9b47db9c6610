"""What DAGMan runs on the login node before and after each job: `python -m treebank.runners.nodes pre|post NODE ...`.

A job never writes into `run.zarr`. Its results come back to its node's folder, and move on from there only once their
checksums hold. These scripts run twice for every job, so they import no science.
"""

import json
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ...disk.writing import replacing, write_failure
from ...errors import InputError, RunError
from ...formats.version import FORMAT_VERSION
from ...run import checkpoints
from ...run.checkpoints import BANK
from ...run.fingerprint import holds_its_bank
from ...run.lock import locked
from ..htcondor.tools import events, last_hold, last_words, raised
from .folder import FINISH, DagFolder

ORDERS = "orders.json"  # in a node's folder: what its job is to do
OUTDATED = "another release of treebank wrote this DAG; run `treebank dag` again, which takes over what it has done"
NOTHING_TO_DO, STOP = 4, 3  # exit codes, on which the DAG skips the node and stops altogether
_NOT_SUBMITTED, _REMOVED = -1001, -1002  # DAGMan's $RETURN for a job without an exit code
_LOCK_SECONDS = 5  # `treebank dag` still holds the lock as its DAG starts


def collect(dag: DagFolder, is_sound: Callable[[Path], bool], node: str = "*") -> None:
    """Move the sound results that jobs have sent back into the run, and drop the rest."""
    for folder in dag.nodes.glob(node):
        if has_bank := holds_its_bank(folder):  # its group must be of the same merge
            shutil.rmtree(dag.run / "run.zarr" / BANK, ignore_errors=True)
        for result in folder.glob("*/"):
            target = dag.run / "run.zarr" / result.name
            if is_sound(result) and not is_sound(target):
                shutil.rmtree(target, ignore_errors=True)
                result.rename(target)
        if has_bank:
            for path in filter(Path.exists, (folder / name for name in ("coverage.csv", "bank.hdf", "summary.json"))):
                path.replace(dag.run / path.name)
        shutil.rmtree(folder, ignore_errors=True)


def _is_sound(manifest: dict[str, Any], result: Path) -> bool:
    return checkpoints.is_sound(result, checkpoints.task_label(manifest["run_id"], result.name))


def _missing(dag: DagFolder, manifest: dict[str, Any], node: str) -> list[str]:
    if node == FINISH and not holds_its_bank(dag.run):
        return ["bank.hdf"]
    names = [BANK] if node == FINISH else manifest["nodes"][node]
    return [name for name in names if not _is_sound(manifest, dag.run / "run.zarr" / name)]


def _before(dag: DagFolder, manifest: dict[str, Any], node: str) -> int:
    """Fill the node's folder with its orders, and with the results of an earlier try so that they are not redone."""
    dag.note_host()
    missing, folder = set(_missing(dag, manifest, node)), dag.nodes / node
    if not missing:
        dag.failure(node).unlink(missing_ok=True)
        return NOTHING_TO_DO
    folder.mkdir(parents=True)
    for name in set(manifest["nodes"][node]) - missing:
        shutil.copytree(dag.run / "run.zarr" / name, folder / name)
    (folder / ORDERS).write_text(json.dumps(manifest["orders"] | {"tasks": manifest["nodes"][node]}, indent=1))
    (dag.logs / f"{node}.err").unlink(missing_ok=True)
    return 0


def _after(dag: DagFolder, manifest: dict[str, Any], node: str, code: int) -> int:
    """Judge a node by the results that have arrived, whatever its job's exit code."""
    if missing := _missing(dag, manifest, node):
        raise RunError(_why(dag, node, code, missing[0]))
    dag.failure(node).unlink(missing_ok=True)
    return 0


def _why(dag: DagFolder, node: str, code: int, missing: str) -> str:
    if code == _NOT_SUBMITTED:
        return f"HTCondor refused the job: {dag.dagman_error()}"
    words = last_words(dag.logs / f"{node}.err").removeprefix("error: ")
    if code == _REMOVED:
        history = events(dag.logs / f"{node}.log")
        hold = last_hold([event for event in history if event.cluster == history[-1].cluster])
        what = f"the job was held: {hold.detail}" if hold else "the job was removed"
        what += "".join(_ask_for_more(dag, node, request) for request in (hold.lacked if hold else ()))
    elif code:
        what = f"the job exited with code {code}" if code > 0 else f"the job died of signal {-code}"
    else:
        what = f"{missing} came back damaged or not at all"
    return f"{what}: {words}" if words else what


def _ask_for_more(dag: DagFolder, node: str, request: str) -> str:
    """Raise a request in a node's submit file, which DAGMan reads anew for each try, and say so."""
    path = dag.path / f"{node}.submit"
    text = path.read_text()
    line = re.search(rf"^{request} = (\d+MB)$", text, re.MULTILINE)
    if line is None:  # the user has edited it
        return ""
    with replacing(path) as edited:
        edited.write_text(text.replace(line[0], f"{request} = {raised(line[1])}"))
    return f" (a further try has {request} = {raised(line[1])})"


def main(step: str, node: str, code: str = "0") -> int:
    """Run a node's PRE or POST script from within the folder `dag`, and return its exit code."""
    dag = DagFolder(Path.cwd().parent)
    try:
        with locked(dag.run, shared=True, patience=_LOCK_SECONDS):
            manifest = json.loads(dag.manifest.read_bytes())
            if manifest["format_version"] != FORMAT_VERSION:
                raise InputError(OUTDATED)
            collect(dag, partial(_is_sound, manifest), node)
            return _before(dag, manifest, node) if step == "pre" else _after(dag, manifest, node, int(code))
    except (InputError, RunError, OSError) as error:
        reason = write_failure(dag.run, error) if isinstance(error, OSError) else error
        with suppress(OSError), dag.failed_tries.open("a") as history:  # the disk may be full
            dag.failure(node).write_text(f"{reason}\n")
            history.write(f"{node}: {reason}\n")
        return STOP if isinstance(error, InputError) else 1
