"""What the merge takes from the tasks, against the same computed from the whole bank."""

import numpy as np
import pytest

from conftest import ROOT
from treebank.cli import main
from treebank.formats.hdf import read_templates
from treebank.run import costs
from treebank.run.coverage import source_figures
from treebank.run.store import RunFolder


def test_the_tiles_score_the_likely_sources_and_start_their_templates_as_the_whole_bank_does(tmp_path, monkeypatch):
    monkeypatch.setattr(costs, "largest_tile", lambda problem, seconds: 300)
    options = ["--out", tmp_path, "--workers", 1, "--set", "waveform.max_duration=4"]
    assert main(list(map(str, ["build", ROOT / "tests/configs/tiles.toml", *options]))) == 0
    run = RunFolder(tmp_path)
    scored = [len(run.result(path.name).likely) for path in run.store.glob("measure_*")]
    assert np.count_nonzero(scored) > 1
    templates, stored = read_templates(run.bank, run.problem.model), run.read_summary()["sources"]
    whole = source_figures(run.problem, templates, run.config.bank.seed)
    assert stored["signals"] == whole["signals"] == sum(scored)
    assert stored["volume_lost"] == pytest.approx(whole["volume_lost"], rel=0.002)
    assert np.ptp(templates.f_lower) > 0.1
    assert np.allclose(templates.f_lower, run.problem.model.start_frequency(templates.binaries), rtol=1e-6)
