"""The PyCBC recipe of docs/pipelines.md, from the config to ranked coincidences. Run by `make test-pycbc`."""

import re
import tomllib

import h5py
import numpy as np
import pytest
from predictions import predict
from scipy.interpolate import PPoly

import strain
from pipelines import changed, recipe, run

pytestmark = pytest.mark.pycbc

CONFIG = recipe("Handing a bank to a search", "toml")
IFOS, BAND, RATE = ("H1", "L1"), (20, 512), 2048
SNR = 12
# PyCBC estimates the noise curve from the median of 120 pieces, which costs about 1% of an SNR. The loudest of many
# templates gains about 4 / (2 SNR^2), or 1.4%, from its time, its phase and two parameters.
SLACK = 0.025


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pycbc")
    (folder / "search.toml").write_text(CONFIG)
    run(recipe("Prepare the bank"), folder)
    return folder


@pytest.fixture(scope="module")
def data(folder):
    """Eight faint signals in noise, searched for."""
    rng = np.random.default_rng(1)
    binaries = strain.draw(tomllib.loads(CONFIG)["region"], 8, rng)
    data = strain.simulate(folder, binaries, snr=SNR, band=BAND, seconds=464, rate=RATE, rng=rng)
    for ifo in IFOS:
        run(recipe("Filter each detector"), folder, IFO=ifo, OMP_NUM_THREADS="1", **data.span)
    run(recipe("Rank the coincidences"), folder, OMP_NUM_THREADS="1")
    return data


def test_every_signal_outranks_all_of_the_background(folder, data):
    with h5py.File(folder / "ranked.hdf") as file:
        times, ranks, background = (
            file[name][:] for name in ("foreground/H1/time", "foreground/stat", "background_exc/stat")
        )
    ranks = data.loudest("H1", times, ranks - background.max())
    print(f"{len(background)} in the background; the signals are above it by {ranks.round(1)}")
    assert len(background) > 100
    assert ranks.min() > 0


def test_the_candidates_have_the_predicted_snr(folder, data):
    shares = []
    for ifo in IFOS:
        with h5py.File(folder / "ranked.hdf") as ranked, h5py.File(folder / f"{ifo}-triggers.hdf") as triggers:
            snr = triggers[f"{ifo}/snr"][:][ranked[f"foreground/{ifo}/trigger_id"][:]]
            shares.append(data.loudest(ifo, ranked[f"foreground/{ifo}/time"][:], snr) / data.snr[ifo])
    prediction = predict(folder / "run", data.binaries, folder, BAND, RATE)
    assert prediction.faults(np.array(shares), noise=1 / data.snr["L1"].min(), slack=SLACK) == []


def test_the_prior_adds_the_weight_of_the_template_in_that_row(folder, data):
    command = re.search("(pycbc_coinc_findtrigs.*)pycbc_coinc_statmap", recipe("Rank the coincidences"), re.S)[1]
    run(changed(changed(command, "features kde", "features"), "coincs.hdf", "plain.hdf"), folder)
    run("treebank weights run mass-model.h5 --selection", folder)
    with h5py.File(folder / "mass-model.h5") as model, h5py.File(folder / "run/bank.hdf") as bank:
        by_id = dict(zip(model["template_id"], PPoly(model["coefficients"][:], model["SNR"][:])(8.0), strict=True))
        by_row = np.array([by_id[each] for each in bank["template_id"]]) + np.log(len(by_id))

    def ranks(name):
        with h5py.File(folder / name) as file:
            keys = zip(*(file[key][:] for key in ("template_id", "H1/trigger_id", "L1/trigger_id")), strict=True)
            return dict(zip(keys, file["stat"][:], strict=True))

    weighted, plain = ranks("coincs.hdf"), ranks("plain.hdf")
    assert weighted.keys() == plain.keys()
    keys = [key for key in plain if min(plain[key], weighted[key]) > -30]  # PyCBC ranks nothing lower
    expected = by_row[[row for row, *_ in keys]]
    assert np.ptp(expected) > 1
    np.testing.assert_allclose([weighted[key] - plain[key] for key in keys], expected, atol=1e-3)


def test_the_converter_keeps_the_id_and_the_end_only_if_told(folder):
    told = recipe("Starting from XML")
    run(told, folder)
    run(changed(told.split("\n")[1], "converted.hdf", "default.hdf").rstrip("\\"), folder)
    with h5py.File(folder / "run/bank.hdf") as bank, h5py.File(folder / "converted.hdf") as converted:
        for name in (*strain.COLUMNS, "f_lower", "f_final", "template_duration", "template_id"):
            np.testing.assert_allclose(converted[name], bank[name], rtol=2e-7)
    with h5py.File(folder / "default.hdf") as default:
        assert {"f_lower", "f_final", "template_id"} & set(default) == {"f_lower"}
