"""`pycbc_inspiral` recovers the SNR that `validate` predicts, to a part in a thousand. Run by `make test-pycbc`."""

import tomllib

import h5py
import numpy as np
import pytest
import without_noise
from predictions import REPEATS, SIGMAS, predict
from scipy.stats import binom

import strain
from pipelines import changed, recipe, run

pytestmark = pytest.mark.pycbc

CONFIG = recipe("Handing a bank to a search", "toml")
REGION = tomllib.loads(CONFIG)["region"]
BAND, RATE = (20, 512), 2048
LOUD = 10_000
SLACK = 0.001  # the mismatch that a compressed waveform may have


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pycbc")
    (folder / "search.toml").write_text(CONFIG)
    run(recipe("Prepare the bank").split("treebank weights")[0], folder)
    return folder


@pytest.fixture(scope="module")
def faults(folder):
    """A function that filters 18 loud signals in noise by some commands, and names the checks that fail."""
    rng = np.random.default_rng(1)
    binaries = strain.draw(REGION, 18, rng)
    data = strain.simulate(folder, binaries, snr=LOUD, band=BAND, seconds=128, rate=RATE, rng=rng, margin=16)
    prediction = predict(folder / "run", binaries, folder, BAND, RATE)
    strain.write_psd(folder)

    def faults(commands, ifos):
        # Such signals would swamp an estimate of the noise curve.
        commands = changed(
            commands, "--psd-estimation median --psd-segment-length 8 --psd-segment-stride 4", "--psd-file psd.txt"
        )
        shares = []
        for ifo in ifos:
            run(
                changed(commands, "threshold 4", f"threshold {LOUD / 2}"),
                folder,
                IFO=ifo,
                OMP_NUM_THREADS="1",
                **data.span,
            )
            with h5py.File(folder / f"{ifo}-triggers.hdf") as file:
                shares.append(data.loudest(ifo, file[f"{ifo}/end_time"][:], file[f"{ifo}/snr"][:]) / data.snr[ifo])
        return prediction.faults(np.array(shares), noise=1 / data.snr["L1"].min(), slack=SLACK)

    return faults


def test_the_recipe_finds_loud_signals_at_the_predicted_snr(faults):
    assert faults(recipe("Filter each detector"), ["H1", "L1"]) == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("--use-compressed-waveforms", "--approximant IMRPhenomXAS"),
        ("--enable-bank-start-frequency --low-frequency-cutoff 20", "--low-frequency-cutoff 35"),
        ("--sample-rate 2048", "--sample-rate 1024"),
    ],
    ids=["model", "band", "rate"],
)
def test_a_search_with_a_wrong_option_would_fail(faults, old, new):
    assert faults(changed(recipe("Filter each detector"), old, new), ["H1"])


@pytest.mark.parametrize("rate", [1024, 2048])
def test_signals_at_random_times_are_recovered_as_validate_says(folder, rate, tmp_path):
    rng = np.random.default_rng(rate)
    binaries = strain.draw(REGION, 75, rng)
    shares = without_noise.pycbc_shares(folder / "run/bank.hdf", binaries, tmp_path, BAND, rate, rng)
    prediction = predict(folder / "run", binaries, tmp_path, BAND, rate)
    assert prediction.faults(shares, slack=without_noise.SLACK) == []

    # The luck of the samples has the predicted spread. Over 75 signals the ratio scatters by about a tenth.
    spread = np.sqrt(prediction.draws.var(axis=0, ddof=1).mean() * (1 + 1 / REPEATS))
    assert np.std(shares - prediction.draws.mean(axis=0)) == pytest.approx(spread, rel=SIGMAS * 0.1)

    # The bank promises its SNR to 99.5% of signals, at its own rate alone.
    is_kept = np.sum(shares < 0.97) <= binom.ppf(0.99, len(shares), 0.005)
    assert is_kept == (rate == RATE), np.sort(shares)[:10]
