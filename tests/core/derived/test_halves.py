"""Two halves are the whole bank, and either one covers the region."""

from itertools import product

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines import inspiral_rows
from treebank.finished.exports import export
from treebank.run import coverage
from treebank.run.store import RunFolder
from treebank_core.derived import halves
from treebank_core.space.binaries import Binaries
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.waves.templates import Templates


def mean_fitting_factor(problem, templates, signals):
    return coverage.score(
        problem, Templates.of(problem.model, templates), signals, quiet=True
    ).recovery.fitting_factor.mean()


@pytest.mark.parametrize("placement", ["centers", "optimized"])
def test_each_half_of_bbh_can_search_alone(placement, request, tmp_path):
    folder = request.getfixturevalue(f"bbh_{placement}")
    written = export(folder, tmp_path / "left.hdf", "left"), export(folder, tmp_path / "right.xml", "right")
    assert written[0].split_checksum == written[1].split_checksum
    with h5py.File(folder / "bank.hdf") as bank, h5py.File(tmp_path / "left.hdf") as half:
        templates = Binaries.among(bank)
        left, right = half["template_id"][...], [row.event_id for row in inspiral_rows(tmp_path / "right.xml")]
        assert np.array_equal(half["mass1"], templates.mass1[left])
        if placement == "centers":
            assert {bin(path)[-1] for path in half["cell_path"]} == {"0"}
    assert sorted([*left, *right]) == list(range(len(templates)))
    assert 0.45 < len(left) / len(templates) < 0.55
    problem = RunFolder(folder).problem
    signals = coverage.draw_signals(problem, 2000, seed=3)
    assert mean_fitting_factor(problem, templates[left], signals) >= 0.977
    assert mean_fitting_factor(problem, templates[right], signals) >= 0.977


def test_halves_by_matches_beat_chance_across_blocks(bbh_centers, monkeypatch):
    monkeypatch.setattr(halves, "_BLOCK", 100)
    monkeypatch.setattr(halves, "_MOST_SIGNALS", 2000)
    problem, rng = RunFolder(bbh_centers).problem, np.random.default_rng(5)
    twins = uniform_in_log_mass(problem.region, 150, rng)
    templates = Binaries.join(twins, twins.changed(spin1z=twins.spin1z + 1e-3))
    left = halves.left_by_matches(problem.model, problem.region, Templates.of(problem.model, templates), 0.97)
    assert np.mean(left[:150] != left[150:]) > 0.97  # a half by chance


@given(st.integers(2, 8), st.integers(0, 1000))
def test_coloring_is_near_the_best_of_all(count, seed):
    rng = np.random.default_rng(seed)
    distances = np.linalg.norm(rng.random((60, 1, 2)) - rng.random((count, 2)), axis=2) * 3
    color = halves.two_color(np.argsort(distances, axis=1), np.sort(distances, axis=1), count, rng)

    def total(color):
        return distances[:, color].min(axis=1).sum() + distances[:, ~color].min(axis=1).sum()

    best = min(total(np.array(choice)) for choice in product([False, True], repeat=count) if len(set(choice)) == 2)
    assert total(color) <= 1.05 * best
