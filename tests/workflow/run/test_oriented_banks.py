"""Banks for precession and higher modes, from the config to PyCBC's own waveforms and filters."""

import shutil
import tomllib

import h5py
import numpy as np
import pytest

import treebank
from brute import brute_force
from conftest import ROOT
from every_use import use_in_every_way
from geometry import check_cells
from pipelines import pycbc_inspiral
from treebank.config.problem import load_problem
from treebank.formats.hdf import read_templates
from treebank.run.stages import PLAN, run_task
from treebank.run.store import RunFolder
from treebank_core.matching.fitting import fitting_factors
from treebank_core.space.binaries import Binaries
from treebank_core.space.parameters import BASIC

BAND, BANK = {"f_low": 20, "f_high": 160}, {"minimal_match": 0.95, "coverage": 0.98}
MASSES = {"mass1": [48, 52], "mass2": [14, 15]}
CONFIGS = {
    "precessing": tomllib.loads((ROOT / "tests/configs/precessing.toml").read_text()),
    "edge-on": {
        "region": {"mass1": [90, 110], "mass2": [35, 40], "bh_spin": [-0.3, 0.3], "inclination": [1.2, 1.4]},
        "waveform": BAND | {"approximant": "IMRPhenomXHM"},
        "bank": BANK | {"sources": "none"},
    },
}


@pytest.fixture(scope="module", params=CONFIGS)
def run(request, tmp_path_factory):
    out = tmp_path_factory.mktemp(request.param) / "run"
    treebank.build(CONFIGS[request.param], out, quiet=True)
    return RunFolder(out)


@pytest.fixture(scope="module")
def aligned(tmp_path_factory):
    out = tmp_path_factory.mktemp("aligned") / "run"
    treebank.build({"region": MASSES, "waveform": BAND, "bank": BANK}, out, quiet=True)
    return RunFolder(out)


def signals_of(region, count, seed=0):
    """Draw signals without the product's cubes, and turned by `polarization`, which no template has."""
    rng = np.random.default_rng(seed)
    size, azimuth = rng.uniform(*region.spin1_in_plane, count), rng.uniform(0, 2 * np.pi, count)
    return Binaries.of(
        *(np.exp(rng.uniform(*np.log(ends), count)) for ends in (region.mass1, region.mass2)),
        **{name: rng.uniform(*region.bh_spin, count) for name in ("spin1z", "spin2z")},
        **{name: rng.uniform(0, 2 * np.pi, count) for name in ("coa_phase", "polarization")},
        spin1x=size * np.cos(azimuth),
        spin1y=size * np.sin(azimuth),
        inclination=np.arccos(rng.uniform(*np.cos(region.inclination[::-1]), count)),
    )


def test_the_promise_holds_for_the_waveforms_that_pycbc_makes_from_the_rows(run):
    problem, bank, region = run.problem, treebank.open_bank(run.path), run.config.region
    with h5py.File(run.bank) as file:
        names, has_cell = set(file.attrs["parameters"]), file["cell_path"][...] > 0
        assert len(np.unique(file["template_hash"])) == len(bank)
    templates = read_templates(run.bank, problem.model)
    rows, tilted = templates.binaries, {"spin1x", "spin1y"} if any(region.spin1_in_plane) else set()
    assert set(rows.columns) - set(BASIC) == {"inclination", "coa_phase", "long_asc_nodes", "f_ref"} | tilted
    assert set(rows.columns) <= names and bank.summary["coverage"]["promise_kept"]
    assert np.hypot(bank.spin1x, bank.spin1y).max() <= region.spin1_in_plane[1]
    assert region.inclination[0] <= bank.inclination.min() and bank.inclination.max() <= region.inclination[1]

    signals = problem.model.completed(signals_of(region, 1500))
    check_cells(np.stack([bank.cell_min, bank.cell_max], axis=1)[has_cell], rows[has_cell], signals)
    found = fitting_factors(problem.model, templates, signals).fitting_factor
    assert np.mean(found >= 0.95) >= 0.98 and found.min() >= 0.91
    some = [0, 1, *np.argsort(found)[:3]]
    theirs = brute_force(problem.model, templates, signals[some], 1 / 4)[0].max(axis=1)
    assert found[some] == pytest.approx(theirs, abs=2e-3)


def test_the_estimate_is_good_to_a_factor_of_two(run):
    assert 0.5 < run_task(run.problem, PLAN, {}).templates / run.read_summary()["templates"] < 2


@pytest.mark.parametrize("run", ["precessing"], indirect=True)
def test_every_use_takes_an_oriented_bank(run, tmp_path, capfd):
    refusal, report = use_in_every_way(run.path, CONFIGS["precessing"], tmp_path, capfd)
    assert "long_asc_nodes" in refusal and "f_ref" in refusal and "spin1_in_plane" in report


@pytest.mark.parametrize("run", ["precessing"], indirect=True)
def test_pycbc_inspiral_gains_what_is_predicted_over_an_aligned_bank(run, aligned, tmp_path):
    model = run.problem.model
    signals = model.completed(signals_of(run.config.region, 100))
    ours, plain = (
        fitting_factors(model, read_templates(each.bank, each.problem.model), signals).fitting_factor
        for each in (run, aligned)
    )
    row = int(plain.argmin())
    injection = signals.row(row) | {"approximant": model.approximant}
    injection["polarization"] *= -1  # the helper turns the other way
    found = pycbc_inspiral(run.bank, injection, tmp_path, **BAND, duration=16, sample_rate=4096)
    assert found.snr / found.optimal_snr == pytest.approx(ours[row], abs=3e-3) and ours[row] > plain[row] + 0.05


def test_an_aligned_bank_is_extended_with_a_cut_a_zone_and_later_starts(aligned, tmp_path):
    config = {
        "region": MASSES
        | {"spin1_in_plane": [0.1, 0.3], "inclination": [0, 0.9], "cuts": ["spin1_in_plane + inclination < 1"]},
        "waveform": BAND | {"approximant": "IMRPhenomXP", "snr_kept": 0.99},
        "bank": BANK | {"coverage": 0.95, "extend": [str(aligned.bank)], "sources": "none"},
        "zone": [{"where": "inclination < 0.5", "minimal_match": 0.98}],
    }
    bank, run = treebank.build(config, tmp_path / "run", quiet=True), RunFolder(tmp_path / "run")
    old, new = (read_templates(each.bank, each.problem.model) for each in (aligned, run))
    kept = new.approximant == "IMRPhenomD"
    assert np.array_equal(new.binaries[kept].trimmed().table()[:, :4], old.binaries.table()) and not kept.all()
    added = new.binaries[~kept]
    assert (added.spin1_in_plane + added.column("inclination") < 1).all() and bank.summary["coverage"]["promise_kept"]
    signals = signals_of(run.config.region, 500)
    signals = signals[signals.spin1_in_plane + signals.column("inclination") < 1]
    found = fitting_factors(run.problem.model, new, signals).fitting_factor
    in_zone = signals.column("inclination") < 0.5
    assert np.mean(found[in_zone] >= 0.98) >= 0.95 and np.mean(found[~in_zone] >= 0.95) >= 0.95


@pytest.mark.parametrize("run", ["edge-on"], indirect=True)
def test_an_aligned_region_cannot_extend_an_oriented_bank(run):
    with pytest.raises(treebank.InputError, match=r"bank.extend .*region.inclination"):
        load_problem({"region": MASSES, "waveform": BAND, "bank": {"extend": [str(run.bank)]}})


@pytest.mark.parametrize("run", ["precessing"], indirect=True)
def test_workers_give_the_same_bits(run, tmp_path):
    again = treebank.build(CONFIGS["precessing"], tmp_path / "run", workers=2, quiet=True)
    assert again.summary["bank_checksum"] == run.read_summary()["bank_checksum"]


@pytest.mark.parametrize("run", ["precessing"], indirect=True)
def test_a_run_that_ended_after_covering_resumes_to_the_same_bits(run, tmp_path, capfd):
    out = shutil.copytree(
        run.path, tmp_path / "run", ignore=shutil.ignore_patterns("measure_*", "bank.hdf", "summary.json")
    )
    again = treebank.build(CONFIGS["precessing"], out)
    assert "resuming" in capfd.readouterr().err
    assert again.summary["bank_checksum"] == run.read_summary()["bank_checksum"]


@pytest.mark.parametrize(
    ("region", "approximant", "bank", "message"),
    [
        ({"spin1_in_plane": [0, 0.5]}, "IMRPhenomXHM", {}, "region.spin1_in_plane .* would ignore.*IMRPhenomXP"),
        ({"inclination": [0, 1]}, "IMRPhenomD", {}, "region.inclination .* would ignore.*IMRPhenomXHM"),
        ({"inclination": [0, 1]}, "IMRPhenomXP", {}, "region.inclination .* would ignore.*spin1_in_plane"),
        ({"inclination": [0, 180]}, "IMRPhenomXHM", {}, "region.inclination .*radians"),
        ({"inclination": [1, 1]}, "IMRPhenomXHM", {"placement": "centers"}, "region.inclination .*centers"),
        ({"spin1_in_plane": [0.7, 0.8], "bh_spin": [0, 0.9]}, "IMRPhenomXP", {}, "at most 1.*0.436"),
    ],
)
def test_what_would_be_ignored_or_cannot_be_is_refused(region, approximant, bank, message):
    with pytest.raises(treebank.InputError, match=f"(?s){message}"):
        load_problem({"region": MASSES | region, "waveform": {"approximant": approximant}, "bank": bank})


@pytest.mark.parametrize("approximant", ["IMRPhenomXHM", "IMRPhenomXP"])
def test_a_face_on_bank_is_estimated_as_an_aligned_one_and_higher_modes_get_a_warning(approximant, capfd):
    region = {"mass1": [20, 40], "mass2": [20, 40], "bh_spin": [-0.4, 0.4]}
    sizes = [
        run_task(load_problem({"region": region, "waveform": {"approximant": name}})[0], PLAN, {}).templates
        for name in (approximant, "IMRPhenomD")
    ]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.3)
    assert ("add region.inclination" in capfd.readouterr().err) == approximant.endswith("HM")
