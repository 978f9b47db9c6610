"""Regions far from LIGO's: LISA's band, signals of hours, and the extremes of mass ratio."""

import json

import numpy as np
import pytest

import treebank
from conftest import CONFIGS
from dense import O4, dense_match
from treebank.cli import main
from treebank.config.problem import load_problem
from treebank.errors import InputError
from treebank.run.store import RunFolder
from treebank_core.matching.fitting import fitting_factors
from treebank_core.space.binaries import Binaries
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.waves.templates import Templates

QUICK = {"coverage": 0.97, "sources": "none"}


def scaled(folder, factor, placement="optimized", approximant="IMRPhenomD", **region):
    """Build for masses times a factor, and frequencies over it. The curve is LIGO's, moved down to LISA's level."""
    np.savetxt(curve := folder / f"psd-{factor:g}.txt", np.c_[O4.frequency / factor, O4.psd * factor], fmt="%.17g")
    masses = {"mass1": [25 * factor, 60 * factor], "mass2": [15 * factor, 30 * factor]}
    config = {
        "region": masses | {"bh_spin": [-0.5, 0.5]} | region,
        "noise": {"file": str(curve)},
        "waveform": {
            "approximant": approximant,
            "f_low": 15 / factor,
            "f_high": 512 / factor,
            "max_duration": 3 * factor,
        },
        "search": {"sample_rate": 2048 / factor},
        "bank": QUICK | {"placement": placement},
        "tree": {"metric": "deterministic" if placement == "centers" else "fisher"},
    }
    return treebank.build(config, folder / f"run-{factor:g}", quiet=True)


@pytest.mark.parametrize("placement", ["optimized", "centers"])
def test_general_relativity_has_no_scale(tmp_path, placement, capsys):
    ligo, lisa = (scaled(tmp_path, factor, placement) for factor in (1, 1e5))
    assert "the detector's motion and its response are not modelled" in capsys.readouterr().err
    assert len(lisa) == pytest.approx(len(ligo), rel=0.05)
    ours, theirs = (bank.summary["coverage"] for bank in (ligo, lisa))
    assert ours["promise_kept"] == theirs["promise_kept"]
    assert ours["populations"]["log_mass"]["mean"] == pytest.approx(theirs["populations"]["log_mass"]["mean"], abs=1e-3)
    assert ligo.summary["volume_lost"] == pytest.approx(lisa.summary["volume_lost"], abs=3e-3)

    # The same templates and signals give the same figures, from the best matches down to the poorest.
    models = [RunFolder(tmp_path / f"run-{factor:g}").problem.model for factor in (1, 1e5)]
    bank = Binaries.of(ligo.mass1, ligo.mass2, spin1z=ligo.spin1z, spin2z=ligo.spin2z)[::9]
    signals = Binaries.of(np.geomspace(12, 300, 12), np.geomspace(9, 100, 12), spin1z=0.3)
    found = []
    for model, factor in zip(models, (1, 1e5), strict=True):
        heavier = [each.changed(mass1=each.mass1 * factor, mass2=each.mass2 * factor) for each in (bank, signals)]
        found.append(fitting_factors(model, Templates.of(model, heavier[0]), heavier[1]).fitting_factor)
    assert found[0].min() < 0.7 < 0.9 < found[0].max()
    np.testing.assert_allclose(*found, atol=3e-3)


def test_every_use_of_a_bank_for_the_heaviest_black_holes(tmp_path, capsys):
    frequency = np.geomspace(1e-5, 1, 400)
    np.savetxt(tmp_path / "asd.txt", np.c_[frequency, 1e-20 * np.hypot(1, (3e-3 / frequency) ** 2)])
    config = {
        "region": {"mass1": [2e8, 1e9], "mass2": [1e8, 3e8], "bh_spin": [0, 0.5]},
        "noise": {"file": str(tmp_path / "asd.txt")},
        "waveform": {"f_low": 1e-5, "f_high": 1e-3},
        "bank": {"coverage": 0.97},
    }
    bank, run = treebank.build(config, tmp_path / "run", quiet=True), str(tmp_path / "run")
    assert bank.summary["coverage"]["promise_kept"] and bank.template_duration.min() > 1e4
    for command in (
        ["export", run, f"{run}.hdf", "--compress"],
        ["export", run, f"{run}.csv"],
        ["report", run, "-n", "50"],
    ):
        assert main(command) == 0
    capsys.readouterr()
    assert main(["validate", run, "-n", "200", "--json"]) == 0 and json.loads(capsys.readouterr().out)["covered"] > 0.95
    assert bank.weights("log-mass", snr=8).sum() == pytest.approx(1, abs=1e-4)


def test_signals_of_hours_match_as_they_do_at_a_fine_spacing(capsys):
    problem, _ = load_problem(CONFIGS / "einstein-telescope.toml")
    assert "hours, but the Earth's rotation is not modelled" in capsys.readouterr().err
    template = Binaries.of(1.5, 1.35, spin1z=0.02)
    signal = template.changed(mass1=1.5 + 1.2e-5, spin2z=1e-4)
    found = fitting_factors(problem.model, Templates.of(problem.model, template), signal).fitting_factor[0]
    assert found == pytest.approx(dense_match(problem.model, signal.row(0), template.row(0), 1 / 32), abs=1e-3)
    assert 0.8 < found < 0.998


def test_signals_too_long_for_their_phase_to_be_held_are_refused(tmp_path):
    np.savetxt(tmp_path / "psd.txt", [[1e-5, 1e-40], [1, 1e-40]])
    config = {"region": {"mass1": [1, 2], "mass2": [1, 2]}, "noise": {"file": str(tmp_path / "psd.txt")}}
    with pytest.raises(InputError, match=r"cycles, past the limit of 1e\+10; raise f_low"):
        load_problem(config | {"waveform": {"f_low": 1e-4, "f_high": 1}})


@pytest.mark.filterwarnings("ignore:this bank misses")
@pytest.mark.parametrize("placement", ["optimized", "centers"])
def test_a_bank_of_equal_masses(tmp_path, placement):
    region = {"mass1": [12, 40], "mass2": [10, 30], "mass_ratio": [1, 1], "bh_spin": [-0.3, 0.3]}
    config = {"region": region, "waveform": {"f_low": 20}, "bank": QUICK | {"placement": placement}}
    bank = treebank.build(config, tmp_path / "run", quiet=True)
    assert np.array_equal(bank.mass1, bank.mass2) and 12 <= bank.mass1.min() < 12.5 and 28 < bank.mass1.max() <= 30
    masses, spins = np.geomspace(12, 30, 500), np.random.default_rng(0).uniform(-0.3, 0.3, (2, 500))
    covered = np.mean(bank.fitting_factors(masses, masses, *spins).fitting_factor >= 0.97)
    assert (covered > 0.95) == bank.summary["coverage"]["promise_kept"] == (placement == "optimized")  # as it is thin
    cells = bank.find_cells(masses[1:-1], masses[1:-1], spins.mean(axis=0)[1:-1])
    assert cells.min() >= 0
    light = bank.weights("log-mass")[bank.mass1 < np.sqrt(12 * 30)].sum()
    assert light == pytest.approx(0.5, abs=0.06)
    assert main(["report", str(tmp_path / "run"), "-n", "50"]) == 0


def test_a_mass_ratio_of_ten_thousand_is_built_with_a_warning(tmp_path, capsys):
    region = {"mass1": [99.99, 100], "mass2": [0.01, 0.010001]}
    config = {"region": region, "waveform": {"f_low": 25, "f_high": 512}, "bank": QUICK}
    bank = treebank.build(config, tmp_path / "run", quiet=True)
    assert "a mass ratio of 10,000, and IMRPhenomD is not calibrated there" in capsys.readouterr().err
    assert bank.summary["coverage"]["promise_kept"] and len(bank) > 1
    problem = RunFolder(tmp_path / "run").problem
    signal = uniform_in_log_mass(problem.region, 1, np.random.default_rng(0))
    found = bank.fitting_factors(signal.mass1, signal.mass2)
    template = {"mass1": bank.mass1[found.row[0]], "mass2": bank.mass2[found.row[0]]}
    assert found.fitting_factor[0] == pytest.approx(dense_match(problem.model, signal.row(0), template), abs=1e-3)
    with pytest.raises(InputError, match="past the limit of 10,000"):
        load_problem({"region": {"mass1": [100, 101], "mass2": [0.01, 0.02]}})
