"""Running the programs that take our banks, and writing what they need."""

import os
import subprocess
import sys
from pathlib import Path

from igwn_ligolw import ligolw, lsctables
from igwn_ligolw import utils as ligolw_utils

from conftest import ROOT

O4_PSD = ROOT / "workflow/treebank/data/o4_psd.txt"
CONSUMERS = ROOT / "tests/consumers/.packages"
BIN = Path(sys.executable).parent


def run(command, folder, **environment):
    """Run a shell command in a folder with this environment's programs, and return what it printed."""
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | environment
    result = subprocess.run(["sh", "-ec", command], cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-3000:]
    return result.stdout


def inspiral_rows(path):
    """Read a bank with igwn-ligolw alone."""
    return lsctables.SnglInspiralTable.get_table(ligolw_utils.load_filename(str(path)))


def write_injections(path, binaries):
    """Write a full `sim_inspiral` table."""
    document = ligolw.Document()
    table = document.appendChild(ligolw.LIGO_LW()).appendChild(lsctables.SimInspiralTable.new())
    for number, (mass1, mass2, spin1z, spin2z) in enumerate(binaries.tolist()):
        row = {
            name: "" if kind == "lstring" else 0
            for name, kind in zip(table.columnnames, table.columntypes, strict=True)
        }
        row.update(mass1=mass1, mass2=mass2, spin1z=spin1z, spin2z=spin2z, distance=100, simulation_id=number)
        table.append(table.RowType(**row))
    ligolw_utils.write_filename(document, str(path))
