"""`validate --signal-model`, `--out` and `--workers`, and the same from Python."""

import json
import multiprocessing
import os
import time

import numpy as np
import pytest

import treebank
from conftest import CONFIGS
from pipelines import O4_PSD, run, write_injections
from treebank.cli import main
from treebank.finished.exports import export
from treebank.finished.scoring import open_subject
from treebank.system.pool import spread
from treebank_core.space.parameters import PARAMETERS

TILTED = "mass1,mass2,spin1z,spin2z,spin1x,inclination\n60,20,0.1,0,0.5,1.2\n15,30,0,0,0,0\n"


@pytest.fixture
def validate(capsys, bbh_optimized):
    """Return the figures, or None after bad input, and what went to standard error."""

    def command(*arguments, bank=bbh_optimized, expect=0):
        capsys.readouterr()
        code = main(["validate", str(bank), "--json", *map(str, arguments)])
        out, err = capsys.readouterr()
        assert code == expect, err
        return json.loads(out) if out else None, err

    return command


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_scores_are_the_same_on_two_workers_from_a_list_and_in_python(validate, bbh_optimized, tmp_path):
    first, second, model = tmp_path / "first.csv", tmp_path / "second.csv", ("--signal-model", "imrphenomxphm")
    figures, said = validate(*model, "-n", 26, "--workers", 1, "--out", first)
    assert "IMRPhenomXPHM, with isotropic orientations and isotropic spins" in said
    assert "validating: 100%" in said
    scores = table(first)
    assert len(scores) == 26
    assert all(np.ptp(scores[name]) > 0.1 for name in ("spin1x", "spin2y", "inclination", "coa_phase", "polarization"))
    cubed = scores["snr_at_1_gpc"] ** 3
    assert figures["volume_recovered"] == pytest.approx(cubed @ scores["fitting_factor"] ** 3 / cubed.sum())
    assert figures["covered"] == np.mean(scores["fitting_factor"] >= 0.97) < 0.9

    listed, _ = validate(*model, "--injections", first, "--workers", 2, "--out", second)
    assert second.read_bytes() == first.read_bytes()
    assert listed == figures | {"outside_region": 0}

    bank = treebank.open_bank(bbh_optimized)
    columns = {name: scores[name].reshape(2, 13) for name in scores.dtype.names if name in PARAMETERS}
    found = bank.fitting_factors(signal_model="IMRPhenomXPHM", **columns)
    assert np.array_equal(found.fitting_factor, scores["fitting_factor"].reshape(2, 13))
    assert np.array_equal(found.template_id.ravel(), scores["template_id"])
    assert np.array_equal(bank.mass1[found.row].ravel(), scores["template_mass1"])


def test_pycbc_banksim_reads_a_sim_inspiral_table_as_we_do(validate, bbh_optimized, tmp_path):
    """Its time shifts are whole samples, so it samples four times as fast as the band needs."""
    signals = open_subject(bbh_optimized, None, signal_model="IMRPhenomXP").drawn(3, seed=5)
    signals = signals.changed(mass1=[55.0, 56, 57], mass2=[19.0, 18, 18.5], spin1x=0.6, inclination=[0.2, 1.4, 1.9])
    write_injections(tmp_path / "list.xml", signals)
    validate("--signal-model", "IMRPhenomXP", "--injections", tmp_path / "list.xml", "--out", tmp_path / "scores.csv")
    frequency, psd = np.loadtxt(O4_PSD).T
    np.savetxt(
        tmp_path / "psd.txt", [*zip(frequency, np.where(frequency > 512, 1e-30, psd), strict=True), (4096, 1e-30)]
    )
    run(
        f"pycbc_banksim --template-file {bbh_optimized / 'bank.hdf'} --signal-file list.xml --match-file out.dat "
        "--signal-approximant IMRPhenomXP --template-approximant IMRPhenomD --signal-start-frequency 10 "
        "--template-start-frequency 10 --filter-low-frequency-cutoff 10 --filter-sample-rate 4096 "
        "--filter-signal-length 8 --psd-file psd.txt --mchirp-window 0.25",
        tmp_path,
    )
    theirs = np.loadtxt(tmp_path / "out.dat", usecols=0)
    assert table(tmp_path / "scores.csv")["fitting_factor"] == pytest.approx(theirs, abs=0.003)
    assert np.ptp(theirs) > 0.005  # one is nearly face on, where precession shows least


@pytest.mark.parametrize("name", ["half.hdf", "half.xml", "half.csv"])
def test_scores_name_a_template_by_its_id_in_any_export(name, validate, bbh_centers, tmp_path):
    export(bbh_centers, tmp_path / name, "right")
    validate("-n", 5, "--out", tmp_path / "scores.csv", "--config", CONFIGS / "bbh.toml", bank=tmp_path / name)
    scores, bank = table(tmp_path / "scores.csv"), treebank.open_bank(bbh_centers)
    mass1 = dict(zip(bank.template_id, bank.mass1, strict=True))
    assert [mass1[each] for each in scores["template_id"]] == pytest.approx(scores["template_mass1"])


def test_out_replaces_only_earlier_scores(validate, tmp_path):
    scores, mine = tmp_path / "scores.csv", tmp_path / "mine.csv"
    mine.write_text(TILTED)
    for count in (3, 2):
        validate("-n", count, "--out", scores)
        assert len(table(scores)) == count
    before = scores.read_bytes()
    for options, message in (
        (["--out", mine], "not an earlier output"),
        (["--out", scores, "--injections", scores], "also the list of injections"),
        (["--out", tmp_path / "scores.txt"], "ends in .csv"),
        (["--out", tmp_path / "absent/scores.csv"], "does not exist"),
        (["--out", scores, "--injections", mine], "line 2"),
    ):
        assert message in validate(*options, expect=2)[1]
    assert (mine.read_text(), scores.read_bytes()) == (TILTED, before)


def test_tilted_spins_need_a_model_with_precession(validate, tmp_path):
    (path := tmp_path / "list.csv").write_text(TILTED)
    said = validate("--injections", path, "--signal-model", "IMRPhenomXHM", expect=2)[1]
    assert "spin1x 0.5): the spin is tilted, and IMRPhenomXHM is for aligned spins; give --signal-model" in said
    options = ["--injections", path, "--signal-model", "IMRPhenomXP", "--config", CONFIGS / "bbh.toml"]
    assert "give --template-model" in validate(*options, bank=path, expect=2)[1]
    figures, said = validate(*options, "--template-model", "IMRPhenomXP", bank=path)
    assert figures["worst"] == pytest.approx(1, abs=1e-4)
    assert "1 of the injections have no f_ref or f_lower; it is taken as 10 Hz" in said


@pytest.mark.parametrize(
    ("name", "message"), [("IMRPhenomXPMH", 'did you mean "IMRPhenomXP'), ("IMRPhenomT", "as --sample-rate")]
)
def test_a_signal_model_that_cannot_be_used(name, message, validate):
    assert message in validate("--signal-model", name, expect=2)[1]


def test_a_model_without_spins_is_given_none(validate):
    figures, said = validate("--signal-model", "IMRPhenomA", "-n", 2)
    assert "no spins, as it takes none" in said
    assert [row["spin1z"] for row in figures["worst_signals"]] == [0, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"spin1x": 0.5}, "give signal_model IMRPhenomXPHM"),
        ({"inclinaton": 1}, "no use for inclinaton"),
        ({"spin1z": [0.1, 0.2, 0.3]}, "arrays of one shape"),
        ({"spin1z": 2}, "row 1.*within -1 to 1"),
        ({"signal_model": "Nothing"}, "neither LALSimulation nor PyCBC has"),
        ({"workers": 0}, "workers is 0"),
    ],
)
def test_bad_arguments_in_python(arguments, message, bbh_optimized):
    with pytest.raises(treebank.InputError, match=message):
        treebank.open_bank(bbh_optimized).fitting_factors([30, 40], 20, **arguments)


def _work(order):
    if order == "die":
        os._exit(1)
    if order == "fail":
        raise ValueError("failed")
    time.sleep(order)
    return os.getpid()


def test_batches_go_to_other_processes_and_a_failure_ends_them_all():
    assert len(set(spread(2, _work, [0, 0.3, 0.3, 0.3]))) == 3
    with pytest.raises(treebank.RunError, match="a worker died"):
        list(spread(2, _work, [0, "die", 0]))
    with pytest.raises(ValueError, match="failed"):
        list(spread(2, _work, [0, "fail", 3600]))
    assert not multiprocessing.active_children()
