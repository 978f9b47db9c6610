"""Tides and eccentricity, from the config to PyCBC's own waveforms and filters."""

import json

import h5py
import numpy as np
import pytest

import every_use
import treebank
from dense import O4, dense_match
from geometry import by_rejection, check_cells, inside
from pipelines import pycbc_inspiral
from treebank.cli import main
from treebank.config.approximants import TESTED
from treebank.run.store import RunFolder
from treebank_core.matching.fitting import fitting_factors
from treebank_core.matching.match import matches
from treebank_core.space.binaries import Binaries
from treebank_core.space.parameters import BASIC, WITH_KEYS
from treebank_core.space.signals import on_boundary
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import SignalModel

CONFIGS = every_use.CONFIGS | {
    "mixed": {
        "region": {"mass1": [2.98, 3.02], "mass2": [1.2, 1.21], "lambda1": [50, 100], "lambda2": [0, 5000]},
        "waveform": {"approximant": "TaylorF2", "f_low": 40, "f_high": 800},
    },
}


@pytest.fixture(scope="module", params=CONFIGS)
def run(request, tmp_path_factory):
    out = tmp_path_factory.mktemp(request.param) / "run"
    treebank.build(CONFIGS[request.param], out, quiet=True)
    return RunFolder(out)


def test_the_promise_holds_for_the_waveforms_that_pycbc_makes_from_the_rows(run):
    problem, bank, rng = run.problem, treebank.open_bank(run.path), np.random.default_rng(0)
    with h5py.File(run.bank) as file:
        templates = Binaries.among({name: file[name][...] for name in file.attrs["parameters"]})
        assert len(np.unique(file["template_hash"])) == len(bank)
        has_cell = file["cell_path"][...] > 0
    given = {name for name, ends in problem.region.further.items() if any(ends)}
    assert set(templates.columns) - set(BASIC) == given | ({"f_ref"} if "eccentricity" in given else set())
    assert all(np.array_equal(getattr(bank, name), templates.column(name)) for name in given)
    assert bank.summary["coverage"]["promise_kept"] and inside(problem.region, templates).all()
    assert len({tuple(row) for row in templates.table()[:, : len(BASIC)]}) == len(bank)  # as PyCBC Live demands

    signals, edges = by_rejection(problem.region, 1500, rng), on_boundary(problem.region, 500, rng)
    check_cells(np.stack([bank.cell_min, bank.cell_max], axis=1)[has_cell], templates[has_cell], signals)
    both = Binaries.join(signals, edges)
    found = fitting_factors(problem.model, Templates.of(problem.model, templates), both)
    assert np.mean(found.fitting_factor[: len(signals)] >= 0.97) >= 0.995 and found.fitting_factor.min() >= 0.93
    for row in (0, 1, found.fitting_factor.argmin()):
        theirs = dense_match(problem.model, both.row(row), templates.row(found.template[row]), delta_f=1 / 32)
        assert found.fitting_factor[row] == pytest.approx(theirs, abs=1e-3)


def test_every_use_takes_the_further_columns(run, tmp_path, capfd):
    name = run.problem.region.further_parameters[0].name
    sections = run.config.model_dump(mode="json", exclude_none=True, include={"region", "waveform"})
    refusal, report = every_use.use_in_every_way(run.path, sections, tmp_path, capfd)
    assert f"no column for {name}" in refusal and name in report


@pytest.mark.parametrize("run", ["tidal", "eccentric"], indirect=True)
def test_pycbc_inspiral_recovers_the_predicted_snr(run, tmp_path, capfd):
    model, signal = run.problem.model, by_rejection(run.problem.region, 20, np.random.default_rng(1)).row(0)
    (tmp_path / "signal.csv").write_text(",".join(signal) + "\n" + ",".join(map(repr, signal.values())))
    assert main(["validate", str(run.path), "--injections", str(tmp_path / "signal.csv"), "--json"]) == 0
    predicted = json.loads(capfd.readouterr().out)["mean"]
    injection = signal | {"approximant": model.approximant, "f_ref": model.f_ref or model.f_low}
    found = pycbc_inspiral(run.bank, injection, tmp_path, f_low=model.f_low, f_high=model.f_high, duration=16)
    assert found.snr / found.optimal_snr == pytest.approx(predicted, abs=2e-3)


@pytest.mark.parametrize("parameter", WITH_KEYS, ids=lambda parameter: parameter.name)
@pytest.mark.parametrize("approximant", TESTED)
def test_a_model_that_takes_a_parameter_gives_pycbcs_match_and_any_other_is_refused(approximant, parameter, tmp_path):
    value = {"lambda1": 1500, "lambda2": 1500, "eccentricity": 0.025}[parameter.name]
    model, plain = SignalModel(O4, approximant, 30.0, 1024.0, f_ref=20.0), Binaries.of(1.5, 1.3, spin1z=0.1)
    if parameter.is_taken_by(approximant):
        other = plain.changed(**{parameter.name: value})
        theirs = dense_match(model, other.row(0), plain.row(0), delta_f=1 / 64)  # 1/8 Hz is off by 0.001
        assert matches(model, other, plain)[0] == pytest.approx(theirs, abs=1e-3) and theirs < 0.99
    else:
        region = {"mass1": [1, 2], "mass2": [1, 2], parameter.name: [0, value]}
        with pytest.raises(
            treebank.InputError, match=f"region.{parameter.name} .* would ignore.*{parameter.models[0]}"
        ):
            treebank.build({"region": region, "waveform": {"approximant": approximant}}, tmp_path)


def test_a_strongly_eccentric_light_binary_unwraps_without_a_slip():
    model, binary = SignalModel(O4, "TaylorF2Ecc", 15.0, 512.0), Binaries.of(0.4, 0.3, eccentricity=0.3)
    nearby = binary.changed(eccentricity=0.30002)
    for grid in (model.grid(), model.sparse_grid(15.0)):
        assert np.ptp(model.waves(nearby, grid)[0, 1] - model.waves(binary, grid)[0, 1]) < 6
    theirs = dense_match(model, nearby.row(0), binary.row(0))
    assert matches(model, nearby, binary)[0] == pytest.approx(theirs, abs=1e-3)


def test_templates_that_differ_only_in_tides_get_empty_cells(tmp_path):
    region = {"mass1": [1.4, 1.4], "mass2": [1.3, 1.3], "lambda2": [0, 10_000]}
    bank = treebank.build(
        {"region": region, "waveform": {"approximant": "TaylorF2", "f_low": 30}}, tmp_path, quiet=True
    )
    assert len(bank) > 3 and bank.summary["coverage"]["promise_kept"]
    assert sorted(bank.weights()) == sorted(bank.cell_volume()) == [0] * (len(bank) - 1) + [1]
    assert bank.find_cells(1.4, 1.3) == bank.weights().argmax()


def test_a_column_that_the_model_leaves_out_is_named(bbh_centers, tmp_path, capfd):
    (tmp_path / "list.csv").write_text("mass1,mass2,eccentricity,lambda_2\n30,20,0.1,5\n")
    assert main(["validate", str(bbh_centers), "--injections", str(tmp_path / "list.csv")]) == 0
    said = capfd.readouterr().err
    assert "eccentricity is not used" in said and "lambda2 is not used" in said and "TaylorF2Ecc" in said
