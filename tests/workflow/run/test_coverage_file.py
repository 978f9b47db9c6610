"""`coverage.csv` holds the signals behind a verdict, and PyCBC alone can check them."""

import csv
import json
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest

import treebank
from conftest import ROOT
from treebank.cli import main
from treebank_core.measuring.confidence import coverage_bound

ZONED = {
    "region": {"mass1": [25, 60], "mass2": [20, 40], "bh_spin": [-0.3, 0.3]},
    "waveform": {"f_low": 20, "f_high": 512, "max_duration": 0.6},
    "bank": {"coverage": 0.95},
    "zone": [{"where": "total_mass > 80", "minimal_match": 0.99}],
}


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def check_figures(rows, verdict):
    assert {row["population"] for row in rows} == set(verdict["populations"])
    for name, figures in verdict["populations"].items():
        found = np.array([float(row["fitting_factor"]) for row in rows if row["population"] == name])
        misses = np.count_nonzero(found < figures["minimal_match"])
        assert (len(found), found.min()) == (figures["signals"], figures["worst"])
        assert 1 - misses / len(found) == pytest.approx(figures["covered"])
        assert coverage_bound(misses, len(found), figures.get("risk", 0.05)) >= figures["covered_at_least"]


def checked_by_pycbc(run, folder, step):
    script = folder / "check.py"
    script.write_text(re.search(r"```python\n(.*?)```", (ROOT / "docs/checking.md").read_text(), re.DOTALL)[1])
    assert "import treebank" not in script.read_text()
    arguments = [sys.executable, script, run, ROOT / "workflow/treebank/data/o4_psd.txt", str(step)]
    return subprocess.run(arguments, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("placement", ["optimized", "centers"])
def test_the_file_gives_the_verdicts_figures_and_has_the_columns_of_validate(request, tmp_path, placement):
    run = request.getfixturevalue(f"bbh_{placement}")
    rows = rows_of(run / "coverage.csv")
    check_figures(rows, json.loads((run / "summary.json").read_text())["coverage"])
    assert main(["validate", str(run), "-n", "3", "--workers", "1", "--out", str(tmp_path / "scores.csv")]) == 0
    assert list(rows[0]) == [*rows_of(tmp_path / "scores.csv")[0], "population"]
    with h5py.File(run / "bank.hdf") as bank:
        mass1 = dict(zip(bank["template_id"][:].tolist(), bank["mass1"][:].tolist(), strict=True))
    assert all(mass1[int(row["template_id"])] == float(row["template_mass1"]) for row in rows)


def test_the_docs_script_finds_the_same_matches_with_zones_late_starts_and_kept_templates(tmp_path):
    first = treebank.build(ZONED | {"zone": [], "bank": {"minimal_match": 0.9, "coverage": 0.9}}, tmp_path / "first")
    run = tmp_path / "run"
    bank = treebank.build(ZONED, run, overrides=[f"bank.extend={tmp_path / 'first'}"], quiet=True)
    rows = rows_of(run / "coverage.csv")
    for number, zone in enumerate(bank.summary["coverage"]["zones"]):
        check_figures([row for row in rows if row["zone"] == str(number)], zone)
    assert any(int(row["template_id"]) < len(first) for row in rows[::25])
    printed = checked_by_pycbc(run, tmp_path, 25)
    assert 0 < float(re.search(r"treebank: (\S+)", printed)[1]) < 0.001 and "boundary: " in printed
