"""The verdict is true among the heaviest binaries too, and every valid config gives a bank or a refusal."""

import json

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pycbc.waveform import FilterBank

from brute import brute_force
from treebank.cli import main
from treebank.config.problem import load_problem
from treebank.formats.hdf import read_templates
from treebank.runners.driver import make_plan
from treebank.system import progress
from treebank_core.matching.fitting import fitting_factors
from treebank_core.space.binaries import SOLAR_MASS_SECONDS, Binaries
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.waves.templates import Templates


def written(folder, **sections):
    lines = (
        f"{section}.{key} = {json.dumps(value)}" for section, keys in sections.items() for key, value in keys.items()
    )
    (folder / "bank.toml").write_text("\n".join(lines))
    return folder / "bank.toml"


def build(folder, *options, expect=0, **sections):
    command = ["build", str(written(folder, **sections)), f"--out={folder / 'run'}", "--workers=1", *options]
    assert main(command) == expect
    return json.loads((folder / "run/summary.json").read_text()) if (folder / "run/summary.json").exists() else None


def rows_of(folder, f_high=256):
    bank = FilterBank(str(folder / "run/bank.hdf"), 16 * f_high + 1, 1 / 16, np.complex64)
    return [bank[row] for row in range(len(bank))]


def test_a_region_that_runs_out_of_the_band_keeps_its_promise_in_pycbc_and_says_what_has_no_signal(tmp_path, capfd):
    region = {"mass1": [500, 3000], "mass2": [500, 2000], "bh_spin": [-0.5, 0.5]}
    summary = build(tmp_path, region=region, waveform={"f_low": 10, "f_high": 42}, bank={"coverage": 0.98})
    assert summary["coverage"]["promise_kept"]
    assert all(np.abs(template.numpy()).max() > 0 for template in rows_of(tmp_path))

    masses = np.exp(np.random.default_rng(0).uniform(np.log(500), np.log([3000, 2000]), (400_000, 2)))
    end = 0.2 / SOLAR_MASS_SECONDS / masses[masses[:, 0] >= masses[:, 1]].sum(axis=1)
    assert summary["no_signal"]["share"] == pytest.approx(np.mean(end < 10), abs=0.005)
    assert summary["no_signal"]["left_out"] == pytest.approx(np.mean(end < 11), abs=0.005)
    assert f"{summary['no_signal']['share']:.1%} of the region, by log mass, has no signal" in capfd.readouterr().out

    problem = load_problem(tmp_path / "bank.toml")[0]
    templates = read_templates(tmp_path / "run/bank.hdf", problem.model)
    signals = uniform_in_log_mass(problem.region, 6, np.random.default_rng(1))
    theirs = brute_force(problem.model, templates, signals, 1 / 1024)[0].max(axis=1)
    assert fitting_factors(problem.model, templates, signals).fitting_factor == pytest.approx(theirs, abs=1e-3)
    assert np.median(theirs) > 0.97


@pytest.mark.parametrize("placement", ["optimized", "centers"])
def test_no_row_is_one_that_pycbc_cannot_make(tmp_path, placement):
    masses = {"mass1": [900, 1300], "mass2": [900, 1300]}
    build(tmp_path, region=masses, waveform={"f_low": 20}, bank={"placement": placement})
    assert all(np.abs(template.numpy()).max() > 0 for template in rows_of(tmp_path))


def test_rows_without_a_signal_in_the_band_are_named_and_never_kept(tmp_path, capfd):
    (rows := tmp_path / "rows.csv").write_text("mass1,mass2\n300,300\n1300,1200\n")
    sections = {"region": {"mass1": [290, 310], "mass2": [290, 310]}, "waveform": {"f_low": 20}}
    config = written(tmp_path, **sections)
    assert main(["validate", str(rows), f"--config={config}", f"--injections={rows}", "--json"]) == 0
    said = capfd.readouterr()
    assert json.loads(said.out)["covered"] == 0.5
    assert "1 templates that PyCBC cannot make" in said.err and "1 of the injections have no signal" in said.err
    build(tmp_path, expect=2, bank={"extend": str(rows)}, **sections)
    assert "PyCBC cannot make" in capfd.readouterr().err


@pytest.mark.parametrize("seed", range(3))
def test_a_bank_of_a_few_templates_keeps_its_promise(tmp_path, seed):
    summary = build(tmp_path, region={"mass1": [300, 1000], "mass2": [300, 1000]}, bank={"seed": seed})
    assert summary["coverage"]["promise_kept"] and summary["templates"] <= 10


def test_the_best_of_a_few_heavy_templates_is_never_overlooked(tmp_path):
    masses = {"mass1": [50, 700], "mass2": [50, 700]}
    summary = build(tmp_path, region=masses, waveform={"approximant": "IMRPhenomXAS"}, bank={"seed": 1})
    model = load_problem(tmp_path / "bank.toml")[0].model
    templates = read_templates(tmp_path / "run/bank.hdf", model)
    signals = Binaries.of(np.geomspace(200, 700, 60), np.geomspace(175, 612, 60))
    each = [fitting_factors(model, templates.select(np.array([row])), signals) for row in range(len(templates))]
    best = np.max([found.fitting_factor for found in each], axis=0)
    assert fitting_factors(model, templates, signals).fitting_factor == pytest.approx(best, abs=2e-4)
    assert summary["coverage"]["promise_kept"]


def test_a_face_on_bank_with_higher_modes_is_built_and_lasts_as_pycbc_says(tmp_path):
    region = {"mass1": [30, 40], "mass2": [10, 14], "bh_spin": [-0.2, 0.2]}
    summary = build(tmp_path, region=region, waveform={"approximant": "IMRPhenomXHM", "f_low": 20, "max_duration": 1})
    with h5py.File(tmp_path / "run/bank.hdf") as file:
        stored = file["template_duration"][:]
    theirs = np.array([template.chirp_length for template in rows_of(tmp_path)])
    assert summary["coverage"]["promise_kept"] and not summary["models_without_duration"]
    assert stored == pytest.approx(theirs, rel=1e-3) and 0.99 < theirs.max() <= 1


@pytest.mark.parametrize("approximant", ["IMRPhenomD_NRTidalv2", "IMRPhenomXAS", "TaylorF2Ecc", "IMRPhenomXP"])
def test_a_model_that_pycbc_cannot_time_is_named(tmp_path, capfd, approximant):
    region = {"mass1": [20, 21], "mass2": [20, 21]}
    build(tmp_path, region=region, waveform={"approximant": approximant}, bank={"placement": "centers"})
    assert f"PyCBC has no duration for {approximant}" in capfd.readouterr().err
    assert rows_of(tmp_path)[0].chirp_length is None


def test_a_model_that_must_start_by_f_ref_gets_a_later_one(tmp_path, capfd):
    region = {"mass1": [30, 31], "mass2": [20, 21], "inclination": [0, 0.2]}
    waveform = {"approximant": "IMRPhenomXO4a", "f_low": 15, "f_high": 128, "max_duration": 1.5}
    problem = load_problem(written(tmp_path, region=region, waveform=waveform))[0]
    signals = problem.model.completed(uniform_in_log_mass(problem.region, 2, np.random.default_rng(0)))
    templates = Templates.of(problem.model, signals)
    assert 15 < templates.f_lower.max() <= problem.model.f_ref
    assert f"waveform.f_ref is {problem.model.f_ref:g}" in capfd.readouterr().err
    assert brute_force(problem.model, templates, signals, 1 / 8)[0].diagonal() == pytest.approx(1, abs=2e-3)
    build(tmp_path, "--dry-run", expect=2, region=region, waveform=waveform | {"f_ref": 15})
    assert f"raise it to {problem.model.f_ref:g}" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("approximant", "masses", "advice"),
    [
        ("SEOBNRv5_ROM", [20, 30], "add its folder to LAL_DATA_PATH"),
        ("IMRPhenomT", [20, 30], "search.sample_rate"),
        ("IMRPhenomXAS", [3000, 4000], "lower waveform.f_low to under 9.23"),
        ("IMRPhenomXAS_NRTidalv3", [100, 600], "next to no signal in the band"),
    ],
)
def test_advice_fits_the_cause(tmp_path, capfd, monkeypatch, approximant, masses, advice):
    monkeypatch.setenv("LAL_DATA_PATH", str(tmp_path))
    build(tmp_path, expect=2, region={"mass1": masses, "mass2": masses}, waveform={"approximant": approximant})
    said = capfd.readouterr().err
    assert advice in said and "narrow the region" not in said.lower()
    assert said.count(f'"{approximant}"') <= 1


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_a_valid_config_gives_a_bank_or_a_refusal(tmp_path_factory, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("any")
    least, f_low = 10 ** rng.uniform(1.7, 3.5), float(rng.choice([10, 15, 20, 40]))
    spin, most = rng.choice([0, 0.3, 0.9, 1]), min(least * rng.uniform(1, 3), 10_000)
    models = ["IMRPhenomD", "IMRPhenomXAS", "IMRPhenomXHM", "IMRPhenomXP", "IMRPhenomD_NRTidalv2"]
    rule = [{}, {}, {"snr_kept": 0.95}, {"max_duration": 0.3}][rng.integers(4)]
    config = written(
        folder,
        region={"mass1": [least, most], "mass2": [least, most], "bh_spin": [-spin, spin]},
        waveform={"approximant": rng.choice(models), "f_low": f_low, "f_high": f_low * rng.choice([2, 20])} | rule,
        bank={"placement": rng.choice(["optimized", "centers"]), "coverage": 0.9, "minimal_match": 0.95},
    )
    code = main(["build", str(config), f"--out={folder / 'run'}", "--workers=1"])
    assert code in (0, 2), config.read_text()
    if code == 0:
        summary = json.loads((folder / "run/summary.json").read_text())
        assert summary["coverage"]["promise_kept"] or summary["placement"] == "centers", config.read_text()
        assert all(np.abs(template.numpy()).max() > 0 for template in rows_of(folder, 1024))


def test_a_long_step_says_that_it_is_still_at_work(capfd, monkeypatch):
    heard = progress.threading.Event()
    monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0.01)
    monkeypatch.setattr(progress, "say", lambda line: "building: 0%, still at work" in line and heard.set())
    with progress.showing("building", 1):
        assert heard.wait(60)


def test_a_long_plan_says_that_it_is_still_at_work(monkeypatch):
    heard = progress.threading.Event()
    monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0.01)
    monkeypatch.setattr(progress, "say", lambda line: line.startswith("planning: still at work") and heard.set())
    monkeypatch.setattr("treebank.runners.driver.run_task", lambda *_: heard.wait(30))
    assert make_plan(None, None) is True
