"""`validate` on banks away from their runs, on other people's banks, and with injections."""

import json
import shutil

import h5py
import numpy as np
import pytest

from conftest import CONFIGS
from pipelines import O4_PSD, run, write_injections
from treebank.cli import main
from treebank.config.problem import load_problem
from treebank.finished.exports import export
from treebank.formats.version import FORMAT_VERSION
from treebank.run.coverage import draw_signals
from treebank_core.space.parameters import BASIC

SMALL = "[region]\nmass1 = [20, 50]\nmass2 = [20, 50]\nbh_spin = [-0.3, 0.3]\n[waveform]\nf_low = 20\n"


@pytest.fixture
def validate(capsys):
    """Return the figures, or None after bad input, and what went to standard error."""

    def command(*arguments, expect=0):
        capsys.readouterr()
        code = main(["validate", "--json", *map(str, arguments)])
        out, err = capsys.readouterr()
        assert code == expect, err
        return json.loads(out) if out else None, err

    return command


@pytest.fixture
def config(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path / "small.toml"


def foreign_bank(path, **columns):
    with h5py.File(path, "w") as file:
        file.update({"mass1": [25.0], "mass2": [22.0]} | columns)
    return path


def test_every_export_scores_as_its_run(validate, bbh_centers, tmp_path):
    expected, _ = validate(bbh_centers, "-n", 100)
    assert validate(shutil.copy(bbh_centers / "bank.hdf", tmp_path), "-n", 100)[0] == expected
    for name, options in (("a.xml.gz", []), ("a.csv", ["--config", CONFIGS / "bbh.toml"])):
        export(bbh_centers, tmp_path / name)
        figures, _ = validate(tmp_path / name, "-n", 100, *options)
        assert figures["templates"] == expected["templates"]
        assert figures["mean"] == pytest.approx(expected["mean"], abs=1e-6)


def test_moved_bank_needs_its_own_noise_curve(validate, config, tmp_path):
    noise = shutil.copy(O4_PSD, tmp_path / "noise.txt")
    options = ["--workers=1", "--no-validate", "--set=bank.placement=centers", f"--set=noise.file={noise}"]
    assert main(["build", str(config), f"--out={tmp_path / 'run'}", *options]) == 0
    (tmp_path / "away").mkdir()
    moved = shutil.copy(tmp_path / "run/bank.hdf", tmp_path / "away")
    expected, _ = validate(moved, "-n", 20)

    np.savetxt(noise, np.loadtxt(O4_PSD) * [1, 2])
    assert "noise.txt has other values now" in validate(moved, expect=2)[1]
    noise.unlink()
    assert "give --config" in validate(moved, expect=2)[1]
    assert validate(tmp_path / "run/bank.hdf", "-n", 20)[0] == expected
    shutil.copy(O4_PSD, tmp_path / "away/noise.txt")
    assert validate(moved, "-n", 20)[0] == expected


def test_newer_format_is_refused(validate, bbh_centers, config, tmp_path):
    with h5py.File(newer := shutil.copy(bbh_centers / "bank.hdf", tmp_path), "r+") as file:
        file.attrs["format_version"] = 99
    export(bbh_centers, xml := tmp_path / "bank.xml")
    xml.write_text(xml.read_text().replace(f'"lstring","{FORMAT_VERSION}"', '"lstring","99"'))
    for arguments in ([newer], [newer, "--config", config], [xml]):
        assert "format_version 99" in validate(*arguments, expect=2)[1]


def test_foreign_start_frequency_and_approximant(validate, config, tmp_path):
    (signal := tmp_path / "signal.txt").write_text("25 22\n")
    options = "--config", config, "--injections", signal

    figures, said = validate(foreign_bank(tmp_path / "bare.hdf"), *options)
    assert figures["snr_in_band"]["mean"] == pytest.approx(1) and "has no f_lower" in said

    figures, said = validate(foreign_bank(tmp_path / "low.hdf", f_lower=[10.0], approximant=["PluginModel"]), *options)
    assert figures["mean"] == pytest.approx(1, abs=1e-5)
    assert "not under 20 Hz" in said and '1 of the templates name "PluginModel"' in said

    from pycbc.filter import sigma
    from pycbc.psd import from_txt
    from pycbc.waveform import get_fd_waveform

    wave = get_fd_waveform(approximant="IMRPhenomD", mass1=25, mass2=22, f_lower=20, f_final=1024, delta_f=1 / 16)[0]
    psd = from_txt(str(O4_PSD), len(wave), 1 / 16, 20, is_asd_file=False)
    figures, _ = validate(foreign_bank(tmp_path / "high.hdf", f_lower=[45.0]), *options)
    assert figures["mean"] == pytest.approx(1, abs=1e-5)
    assert figures["snr_in_band"]["mean"] == pytest.approx(sigma(wave, psd, 45) / sigma(wave, psd, 20), abs=1e-3)


def test_cells_of_sgn_manifold(validate, config, tmp_path):
    with h5py.File(tmp_path / "cells.h5", "w") as file:
        file.update(mins=[[1.4, 1.3, 0.0]], maxes=[[1.6, 1.5, 0.2]], flow=[20.0])
        file.create_group("metric/coord_func/log10m1_log10m2_chi")
    (signal := tmp_path / "signal.txt").write_text(f"{10**1.5} {10**1.4} 0.1 0.1\n")
    assert validate(tmp_path / "cells.h5", "--config", config, "--injections", signal)[0]["mean"] > 0.99999


def test_bad_input(validate, bbh_centers, config, tmp_path):
    bank = foreign_bank(tmp_path / "bank.hdf", f_lower=[2000.0])
    assert "give --config" in validate(bank, expect=2)[1]
    assert "row 1 (mass1 25, mass2 22, f_lower 2000)" in validate(bank, "--config", config, expect=2)[1]
    assert "No such file" in validate(tmp_path / "absent.hdf", expect=2)[1]
    assert "keep one" in validate(bbh_centers, "--injections", bank, "--seed", 0, expect=2)[1]


def test_injection_without_a_waveform(validate, config, tmp_path):
    config.write_text(SMALL + 'approximant = "IMRPhenomXAS"\n')
    (signal := tmp_path / "signal.txt").write_text("9000 8000\n")
    figures, said = validate(foreign_bank(tmp_path / "bank.hdf"), "--config", config, "--injections", signal)
    assert "have no signal in the band" in said
    assert (figures["worst"], figures["volume_recovered"], figures["volume_lost"]["total"]) == (0, 0, 1)


def test_injections_outside_the_region_count(validate, bbh_centers, tmp_path):
    (tmp_path / "list.csv").write_text("mass1,mass2\n30,20\n1.4,1.4\n")
    figures, said = validate(bbh_centers, "--injections", tmp_path / "list.csv")
    assert (figures["signals"], figures["covered"], figures["outside_region"]) == (2, 0.5, 1)
    assert "1 of the injections are outside" in said


def test_sbank_bank_agrees_with_pycbc_banksim(validate, config, tmp_path):
    run(
        "sbank --approximant IMRPhenomD --aligned-spin --mass1-min 20 --mass1-max 50 --spin1-min -0.3 --spin1-max 0.3 "
        f"--reference-psd {O4_PSD} --flow 20 --fhigh-max 1024 --match-min 0.95 --convergence-threshold 10 "
        "--cache-waveforms --output-filename sbank.hdf",
        tmp_path,
    )
    signals = draw_signals(load_problem(config)[0], 40, seed=7)
    write_injections(tmp_path / "signals.xml", signals)
    np.savetxt(tmp_path / "psd.txt", np.vstack([np.loadtxt(O4_PSD), [4097, 1e-40]]))
    run(
        "pycbc_banksim --template-file sbank.hdf --signal-file signals.xml --match-file match.dat --psd-file psd.txt "
        "--template-approximant IMRPhenomD --signal-approximant IMRPhenomD --template-start-frequency 20 "
        "--signal-start-frequency 20 --filter-low-frequency-cutoff 20 --filter-sample-rate 8192 "
        "--filter-signal-length 8",
        tmp_path,
    )
    theirs = np.loadtxt(tmp_path / "match.dat", usecols=0)
    figures, _ = validate(tmp_path / "sbank.hdf", "--config", config, "--injections", tmp_path / "signals.xml")
    assert theirs.min() < 0.97 < theirs.max()  # the bank is sparse enough to tell the two apart
    # PyCBC sums over steps of 1/8 Hz and takes the best time from steps of 1/8192 s, which cost it up to 0.0006.
    assert figures["mean"] == pytest.approx(theirs.mean(), abs=5e-4)
    assert figures["covered"] == pytest.approx(np.mean(theirs >= 0.97), abs=1.01 / len(signals))
    print(f"means {figures['mean']:.5f} and {theirs.mean():.5f}")
    for worst in figures["worst_signals"]:
        row = np.abs(signals.table() - [worst[name] for name in BASIC]).sum(axis=1).argmin()
        assert worst["fitting_factor"] == pytest.approx(theirs[row], abs=1e-3)
