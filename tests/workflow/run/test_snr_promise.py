"""The budget of lost volume, what cuts give up, and the promise on the recovered SNR."""

import json

import numpy as np
import pytest

import treebank
from brute import brute_recovered
from geometry import by_rejection
from treebank.cli import main
from treebank.finished.scoring import open_subject
from treebank.formats.hdf import read_templates
from treebank.run import summaries

CONFIG = """
region = { mass1 = [24, 60], mass2 = [20, 40], bh_spin = [-0.4, 0.4] }
waveform = { f_low = 20, f_high = 512, max_duration = 0.9 }
search = { sample_rate = 2048 }
bank = { promise = "snr", coverage = 0.98, sources = "none" }
"""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    (path := tmp_path_factory.mktemp("snr") / "bank.toml").write_text(CONFIG)
    return path


@pytest.fixture(scope="module")
def bank(config):
    return treebank.build(config, config.with_name("run"), quiet=True)


def fresh(run, count=3000):
    subject = open_subject(run, None)
    return subject.score(by_rejection(subject.problem.region, 3 * count, np.random.default_rng(4))[:count], quiet=True)


def test_the_promise_holds_for_the_recovered_snr_and_templates_go_where_the_losses_are(config, bank):
    run = config.with_name("run")
    found, problem = fresh(run), open_subject(run, None).problem
    assert bank.summary["coverage"]["promise_kept"]
    assert np.mean(found.reached >= 0.97) >= 0.98 and found.reached.min() >= 0.93
    worst = np.argsort(found.reached)[:8]
    templates, arrival = read_templates(run / "bank.hdf", problem.model), found.recovery.arrival[worst]
    expected = brute_recovered(problem.model, templates, found.signals[worst], 1 / 8, arrival)[0].max(axis=1)
    assert found.reached[worst] == pytest.approx(expected, abs=1e-3)

    # Light signals start late and have wide bands. Heavy ones lose little, and need little more than the match.
    light, heavy = (
        found.recovery.fitting_factor[np.argsort(found.signals.chirp_mass)[end]] for end in np.s_[:200, -1500:]
    )
    assert np.quantile(light, 0.02) > 0.98 and np.quantile(heavy, 0.02) < 0.977


def test_the_build_validate_and_the_report_give_one_budget(config, bank, tmp_path, capsys):
    run, summary = config.with_name("run"), bank.summary
    assert main(["validate", str(run), "-n", "1000", "--json", "--workers", "1"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["volume_lost"] == pytest.approx(summary["volume_lost"], abs=0.003)
    assert figures["volume_lost"]["end"] == 0 < min(figures["volume_lost"][name] for name in ("start", "sampling"))
    assert figures["recovered"]["mean"] == pytest.approx(summary["recovered"]["mean"], abs=0.001)
    assert figures["recovered"]["mean"] < figures["mean"]  # which is still that of the match
    assert summary["recovered"]["covered"] == pytest.approx(summary["coverage"]["populations"]["log_mass"]["covered"])
    printed = summaries.table(summaries.closing(run, summary))
    assert f"volume lost {summary['volume_lost']['total']:.2%} at 2048 Hz" in printed
    assert "are to keep 0.97 of their SNR at 2048 Hz" in printed

    assert main(["report", str(run), "-n", "1000", "--workers", "1", "--out", str(tmp_path / "page.html")]) == 0
    page = (tmp_path / "page.html").read_text()
    assert f"a search loses {figures['volume_lost']['total']:.2%} of their volume</b> at 2048 Hz" in page
    assert "keep 0.97 of their SNR at 2048 Hz, and none" in page


def test_validate_takes_another_rate_and_writes_each_signals_share(config, bank, tmp_path, capsys):
    command = ["validate", str(config.with_name("run")), "-n", "300", "--json", "--workers", "1"]
    assert main([*command, "--sample-rate", "1024", "--out", str(tmp_path / "scores.csv")]) == 0
    figures, rows = (
        json.loads(capsys.readouterr().out),
        np.genfromtxt(tmp_path / "scores.csv", delimiter=",", names=True),
    )
    assert 2 < figures["volume_lost"]["sampling"] / bank.summary["volume_lost"]["sampling"] < 4.5  # as 1 / rate^2
    volume = np.average(rows["recovered"] ** 3, weights=rows["snr_at_1_gpc"] ** 3)
    assert figures["volume_lost"]["total"] == pytest.approx(1 - volume) and rows["arrival"].max() > 1 / 2048
    for rate, fix in (("1000", "give at least 1024"), ("nan", "such as 2048"), ("1e9", "65,536")):
        assert main([*command, "--sample-rate", rate]) == 2
        assert fix in capsys.readouterr().err


@pytest.mark.parametrize(
    ("overrides", "said", "not_said"),
    [
        (["waveform.max_duration=0.2"], "raise waveform.max_duration", "sample_rate"),
        (["search.sample_rate=1024"], "raise search.sample_rate", "max_duration"),
        (["waveform.snr_kept=0.975"], "waveform.snr_kept, raise search.sample_rate", "nothing"),
        (["search.sample_rate=512"], "give at least 1024", "promise"),
        (["bank.placement=centers"], 'bank.promise is "snr"', "sample_rate"),
    ],
)
def test_a_promise_that_the_start_or_the_rate_breaks_is_refused(config, tmp_path, capsys, overrides, said, not_said):
    assert main(["build", str(config), "--out", str(tmp_path / "run"), *(f"--set={each}" for each in overrides)]) == 2
    error = capsys.readouterr().err.partition("error: ")[2]
    assert said in error and not_said not in error and not (tmp_path / "run").exists()


def test_a_build_says_what_its_cuts_give_up(tmp_path):
    region = {"mass1": [30, 150], "mass2": [30, 100], "cuts": ["template_duration >= 0.3"]}
    config = {"region": region, "waveform": {"f_low": 20, "f_high": 256}, "bank": {"coverage": 0.95}}
    summary = treebank.build(config, tmp_path, quiet=True).summary
    subject, cuts = open_subject(tmp_path, None), summary["cuts"]
    signals = by_rejection(subject.problem.ranges, 2000, np.random.default_rng(0))[:150]
    shares = brute_recovered(subject.model, subject.templates, signals, 1 / 4, np.zeros(len(signals)))[1]
    assert cuts["covered"] == pytest.approx(np.mean(shares.max(axis=1) >= 0.97), abs=0.1)
    assert 1 - cuts["cut_away"] < cuts["covered"] < 0.8
    assert f"{cuts['covered']:.1%} are still covered" in dict(summaries.closing(tmp_path, summary))["cuts"]
