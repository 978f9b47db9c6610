"""A template means in PyCBC what it means here: its end, its duration, its model and the SNR outside its band."""

import json

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pycbc.filter import match, sigma
from pycbc.psd import from_txt
from pycbc.waveform import FilterBank, LiveFilterBank, get_fd_waveform

from conftest import treebank
from dense import O4, pycbc_duration
from pipelines import O4_PSD
from treebank import open_bank
from treebank.cli import main
from treebank_core.space.binaries import Binaries
from treebank_core.space.parameters import BASIC
from treebank_core.waves.duration import durations, pycbc_durations
from treebank_core.waves.waveform import SignalModel


def build(folder, capfd, region, waveform, bank='placement = "centers"'):
    (folder / "bank.toml").write_text(f"[region]\n{region}\n[waveform]\n{waveform}\n[bank]\n{bank}\n")
    assert main(["build", str(folder / "bank.toml"), f"--out={folder / 'run'}", "--workers=1", "--no-validate"]) == 0
    return open_bank(folder / "run"), capfd.readouterr()


def pycbc_durations_of(bank, approximant="IMRPhenomD"):
    rows = zip(bank.mass1, bank.mass2, bank.spin1z, bank.spin2z, bank.f_lower, strict=True)
    return np.array([pycbc_duration(approximant, dict(zip(BASIC, row, strict=False)), row[-1]) for row in rows])


def waveform(approximant, f_lower, f_final, mass1=40, mass2=25):
    wave = get_fd_waveform(
        approximant=approximant, mass1=mass1, mass2=mass2, f_lower=f_lower, f_final=f_final, delta_f=1 / 32
    )[0]
    wave.resize(4096 * 32 + 1)
    wave.data[int(32 * (f_final or 4096)) + 1 :] = 0
    return wave


@pytest.fixture(scope="module")
def psd():
    curve = from_txt(str(O4_PSD), 2048 * 32 + 1, 1 / 32, 10, is_asd_file=False)
    curve.resize(4096 * 32 + 1)
    return curve


@pytest.mark.parametrize("suffix", ["hdf", "xml"])
def test_pycbc_ends_each_template_at_f_high(tmp_path, capfd, suffix):
    build(
        tmp_path, capfd, "mass1 = [1.5, 1.6]\nmass2 = [1.5, 1.6]", 'approximant = "TaylorF2"\nf_low = 30\nf_high = 56'
    )
    path = str(tmp_path / f"bank.{suffix}")
    assert main(["export", str(tmp_path / "run"), path]) == 0
    offline = FilterBank(path, 256 * 64 + 1, 1 / 64, np.complex64, approximant="TaylorF2")
    for template in (offline[0], LiveFilterBank(path, 512, 4, approximant="TaylorF2")[0]):
        assert template.end_idx * template.delta_f == pytest.approx(56, abs=1.01 * template.delta_f)
        assert np.flatnonzero(template.numpy())[-1] * template.delta_f == pytest.approx(56, abs=1.01 * template.delta_f)


@settings(max_examples=300)
@given(
    st.sampled_from(["IMRPhenomD", "TaylorF2"]),
    st.floats(-1, 2.3),
    st.floats(0, 2),
    st.tuples(st.floats(-1, 1), st.floats(-1, 1)),
    st.floats(5, 100),
)
def test_durations_are_pycbcs_or_positive(approximant, log_mass2, log_ratio, spins, f_lower):
    binary, start = Binaries.from_table([10 ** (log_mass2 + log_ratio), 10**log_mass2, *spins]), np.array([f_lower])
    theirs = pycbc_duration(approximant, binary.row(0), f_lower)
    assert pycbc_durations(approximant, binary, start)[0] == pytest.approx(theirs, rel=1e-3)
    ours = durations(approximant, binary, start)[0]
    assert ours == pytest.approx(theirs, rel=1e-3) if theirs > 0 else ours > 0


@settings(max_examples=100)
@given(
    st.sampled_from(["IMRPhenomD", "TaylorF2"]),
    st.floats(1, 20),
    st.floats(1, 10),
    st.floats(-1, 1),
    st.floats(0.3, 60),
)
def test_a_capped_template_lasts_just_under_the_cap(approximant, mass2, ratio, spin, cap):
    binary = Binaries.of(mass2 * ratio, mass2, spin1z=spin)
    (start,) = SignalModel(O4, approximant, 10.0, 1024.0, cap).start_frequency(binary)
    theirs = pycbc_duration(approximant, binary.row(0), start)
    assert theirs <= cap
    assert start == 10 or theirs > 0.998 * cap or pycbc_duration(approximant, binary.row(0), 10) <= 0


def test_a_short_cap_holds_in_pycbc_and_its_loss_is_said(tmp_path, capfd, psd):
    region = "mass1 = [8, 9]\nmass2 = [5, 6]\nbh_spin = [-0.2, 0.2]"
    bank, said = build(tmp_path, capfd, region, "max_duration = 1.5", "")
    theirs = pycbc_durations_of(bank)
    assert bank.summary["coverage"]["promise_kept"]
    assert theirs.min() > 1.49 and theirs.max() <= 1.5
    assert bank.template_duration == pytest.approx(theirs, rel=1e-3)

    loss = bank.summary["snr_outside_band"]
    binary = loss["worst_signal"]
    whole = get_fd_waveform(approximant="IMRPhenomD", f_lower=10, f_final=2048, delta_f=1 / 32, **binary)[0]
    whole.resize(len(psd))
    start = SignalModel(O4, max_duration=1.5).start_frequency(Binaries.of(**binary))[0]
    for side, band in {"below": (start, 2048), "above": (10, 1024), "both": (start, 1024)}.items():
        assert loss["worst"][side] == pytest.approx(
            1 - sigma(whole, psd, *band) / sigma(whole, psd, 10, 2048), abs=1e-3
        )
    assert loss["mean"]["below"] > 0.1
    assert f"{loss['mean']['below']:.1%} below" in said.out
    assert f"warning: signals have up to {loss['worst']['both']:.1%} of their SNR outside" in said.err


def test_durations_that_are_not_positive_are_counted(tmp_path, capfd):
    bank, said = build(tmp_path, capfd, "mass1 = [200, 400]\nmass2 = [4, 20]\nbh_spin = [-0.99, 0]", "f_low = 20")
    count = np.sum(pycbc_durations_of(bank) <= 0)
    assert count and f"not positive for {count:,} of the {len(bank):,} templates" in said.err
    assert (bank.template_duration > 0).all()


def scored(folder, capfd, columns, *options):
    """The fitting factor of a 40 + 25 signal by a bank of like templates."""
    (folder / "bank.toml").write_text("[region]\nmass1 = [40, 40]\nmass2 = [25, 25]\n[waveform]\nf_low = 20\n")
    (folder / "signal.txt").write_text("40 25\n")
    count = len(next(iter(columns.values())))
    with h5py.File(folder / "bank.hdf", "w") as file:
        file.update({"mass1": [40.0] * count, "mass2": [25.0] * count} | columns)
    files = [folder / "bank.hdf", "--config", folder / "bank.toml", "--injections", folder / "signal.txt"]
    assert main(["validate", "--json", *map(str, files), *options]) == 0
    said = capfd.readouterr()
    return json.loads(said.out)["mean"], said.err


@pytest.mark.parametrize(
    ("columns", "options", "made"),
    [
        ({"f_final": [40.0]}, [], ("IMRPhenomD", 20, 40)),
        ({"f_final": [40.0, 140.0, 150.0], "f_lower": [20.0, 30.0, 30.0]}, [], ("IMRPhenomD", 30, 150)),
        ({"f_final": [150.0, 140.0], "mass1": [60.0, 40.0]}, [], ("IMRPhenomD", 20, 140)),
        ({"approximant": ["TaylorF2"]}, [], ("TaylorF2", 20, 0)),
        ({"approximant": ["TaylorF2"], "f_final": [1024.0]}, [], ("TaylorF2", 20, 1024)),
        ({"approximant": ["TaylorF2", "imrphenomxas"]}, [], ("IMRPhenomXAS", 20, 1024)),
        ({"approximant": ["IMRPhenomD"], "f_final": [120.0]}, ["--template-model=TaylorF2"], ("TaylorF2", 20, 120)),
    ],
)
def test_validate_makes_each_template_as_its_row_says(tmp_path, capfd, psd, columns, options, made):
    expected = match(
        waveform("IMRPhenomD", 20, 1024), waveform(*made), psd, made[1], 1024, subsample_interpolation=True
    )
    assert scored(tmp_path, capfd, columns, *options)[0] == pytest.approx(expected[0], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "cause"), [("PluginModel", "neither LALSimulation nor PyCBC"), ("SEOBNRv4", "data files are missing")]
)
def test_a_model_that_cannot_be_made_falls_back_with_a_warning(tmp_path, capfd, name, cause):
    found, said = scored(tmp_path, capfd, {"approximant": [name]})
    assert found == pytest.approx(1, abs=1e-5)
    assert name in said and cause in said and "made with the config's IMRPhenomD" in said


def test_a_model_that_crashes_is_bad_input(tmp_path):
    config = tmp_path / "bank.toml"
    config.write_text('[region]\nmass1=[20,30]\nmass2=[20,30]\n[waveform]\napproximant="IMRPhenomPv2_NRTidalv2"\n')
    said = treebank("build", config, "--dry-run", expect=2).stderr
    assert "it crashed" in said and "mass1 = " in said


def test_a_corner_gets_no_twins(tmp_path, capfd):
    region = "mass1 = [1, 1.15]\nmass2 = [1, 1.15]\nns_spin = [-0.05, 0.05]"
    bank, _ = build(tmp_path, capfd, region, "f_low = 10\nf_high = 80", "")
    rows = np.column_stack([bank.mass1, bank.mass2, bank.spin1z, bank.spin2z])
    assert np.sort(np.abs(rows[:, None] - rows).max(axis=2), axis=1)[:, 1].min() > 1e-5
    assert main(["export", str(tmp_path / "run"), str(tmp_path / "bank.xml")]) == 0
