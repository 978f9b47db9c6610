"""Weights by match of real banks, against the templates that fresh signals really ring, as gw-strike reads them."""

import h5py
import numpy as np
import pytest

import treebank
from every_use import CONFIGS
from populations import draw, read_with_strike
from treebank.cli import main
from treebank.finished.scoring import open_subject
from treebank.run.coverage import draw_signals
from treebank.run.store import RunFolder
from treebank_core.matching.fitting import fitting_factors

SNRS = [0, 3, 7.3, 50, 71, 500]


def best_templates(folder, signals):
    subject = open_subject(folder, None)
    return fitting_factors(subject.problem.model, subject.templates, signals).template


def divergence(best, weights):
    """In nats, beyond the (templates - 1) / (2 signals) that chance gives."""
    shares = np.bincount(best, minlength=len(weights)) / len(best)
    return np.mean(np.log(shares[best] / weights[best])) - (len(weights) - 1) / (2 * len(best))


def test_the_default_file_predicts_the_best_template(bbh_optimized, tmp_path, capsys):
    run, ids = bbh_optimized, treebank.open_bank(bbh_optimized).template_id
    assert main(["weights", str(run), str(tmp_path / "w.h5")]) == 0
    assert "the loudest template" in capsys.readouterr().out
    logs = read_with_strike(tmp_path / "w.h5", ids, SNRS)
    assert np.exp(logs).sum(axis=1) == pytest.approx(1, abs=2e-4)
    assert logs.min() > np.log(0.99e-4 / len(ids))

    best = best_templates(run, draw(RunFolder(run).problem.region, 2.35, 20_000))
    assert divergence(best, np.exp(logs[SNRS.index(50)])) < 0.08 < divergence(best, treebank.open_bank(run).weights())


@pytest.mark.parametrize("name", CONFIGS)
def test_loud_signals_fall_to_templates_as_counted_with_a_further_parameter(name, tmp_path):
    bank = treebank.build(CONFIGS[name], tmp_path / "run", quiet=True, validate=False)
    weights = bank.weights("log-mass", snr=[8, 100])
    best = best_templates(tmp_path / "run", draw_signals(RunFolder(tmp_path / "run").problem, 3000, 1))
    assert divergence(best, weights[1]) < 0.02
    assert weights.min() > 0

    bank.write_weights(tmp_path / "w.h5", 3 * weights, snr=[8, 100])
    with h5py.File(tmp_path / "w.h5") as file:
        assert file["SNR"][...][[0, 1, -1]].tolist() == [0, 8, 100]
        assert np.exp(file["coefficients"][-1, 1]) == pytest.approx(weights[0], rel=2e-4)


def test_an_extended_bank_with_a_cut_has_weights_by_id_within_the_cut(tmp_path):
    (tmp_path / "old.csv").write_text(
        "mass1,mass2,template_id,approximant,f_lower,f_final\n"
        "22,18,900,IMRPhenomXAS,22,300\n21,19.5,500,IMRPhenomD,20,200\n3,2,700,IMRPhenomD,30,512\n"
    )
    region = {"mass1": [20, 28], "mass2": [14, 20], "bh_spin": [-0.3, 0.3], "cuts": ["total_mass < 41 or spin1z > 0.1"]}
    config = {
        "region": region,
        "waveform": {"f_low": 20, "f_high": 512},
        "bank": {"extend": [str(tmp_path / "old.csv")]},
    }
    bank = treebank.build(config, tmp_path / "run", quiet=True, validate=False)
    signals = draw_signals(RunFolder(tmp_path / "run").problem, 3000, 1)
    found = {
        "match": best_templates(tmp_path / "run", signals),
        "cell": bank.find_cells(signals.mass1, signals.mass2, signals.chi_eff),
    }
    ids = np.sort(bank.template_id)
    for by, rows in found.items():
        options = ["--population", "log-mass", "--by", by]
        assert main(["weights", str(tmp_path / "run"), str(tmp_path / "w.h5"), *options]) == 0
        (weights,) = np.exp(read_with_strike(tmp_path / "w.h5", ids, [100]))
        assert divergence(np.searchsorted(ids, bank.template_id[rows]), weights) < 0.02
        assert weights[ids == 700] == pytest.approx(1e-4 / len(bank) if by == "match" else 1e-30, rel=1e-3, abs=0)


def test_a_zones_sources_have_the_zones_model(tmp_path):
    config = {
        "region": {"mass1": [20, 24], "mass2": [18, 20], "bh_spin": [0, 0]},
        "waveform": {"approximant": "TaylorF2", "f_low": 20, "f_high": 256},
        "zone": [{"where": "mass1 > 20.5", "approximant": "IMRPhenomD"}],
        "bank": {"sources": "none", "minimal_match": 0.99},
    }
    bank = treebank.build(config, tmp_path / "run", quiet=True, validate=False)
    (tmp_path / "sources.csv").write_text("mass1,mass2\n" + "".join(f"{23 + n / 1e4},19\n" for n in range(20)))
    loudest = bank.weights(tmp_path / "sources.csv", snr=100, selection=True).argmax()
    assert loudest == bank.fitting_factors(23, 19).row != bank.fitting_factors(23, 19, signal_model="TaylorF2").row
