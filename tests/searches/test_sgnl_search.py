"""The SGNL recipe of docs/pipelines.md, on simulated noise. Run by `make test-sgnl`."""

import re
import shutil
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
import whitening
from predictions import predict

import strain
from pipelines import changed, recipe, run, run_sgnl

pytestmark = pytest.mark.sgnl

CONFIG = recipe("Handing a bank to a search", "toml")
REGION = tomllib.loads(CONFIG)["region"]
IFOS, BAND, RATE = ("H1", "L1"), (20, 512), 2048
FAINT, LOUD = 12, 3000
# SGNL fades its templates in below the band, where these signals have up to 0.15% more SNR. Its noise estimate
# tilts the band by a tenth, and so changes a mismatch of 2% by a tenth too.
SLACK = 0.0015 + 0.002


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """The folder of the bank, and the options that `export` printed."""
    folder = tmp_path_factory.mktemp("bank")
    (folder / "search.toml").write_text(CONFIG)
    shutil.copy(Path(__file__).with_name("events.yaml"), folder)
    strain.write_psd(folder)
    printed = dict(re.findall("^(splitter|SVD builder) +(.*)", run(recipe("Export the bank"), folder), re.M))
    return folder, f"SPLITTER='{printed['splitter']}'; BUILDER='{printed['SVD builder']}'\n"


@pytest.fixture(scope="module")
def decomposed(exported):
    folder, options = exported
    run_sgnl(options + recipe("Split and decompose"), folder)
    return folder


def search(bank, folder, count, snr, seconds):
    """Filter new data in a copy of the bank's folder, and return what they hold."""
    shutil.copytree(bank, folder, dirs_exist_ok=True)
    rng = np.random.default_rng(count)
    data = strain.simulate(
        folder, strain.draw(REGION, count, rng), snr=snr, band=BAND, seconds=seconds, rate=RATE, rng=rng
    )
    run_sgnl(recipe("Filter both detectors"), folder, **data.span)
    return data


def query(folder, text):
    """The columns of a query of SGNL's output."""
    with closing(sqlite3.connect(folder / "triggers.sqlite")) as database:
        return np.array(database.execute(text).fetchall()).T


def shares(folder, data):
    """Each signal's SNR over its optimal one, by detector, with the gain of SGNL's whitening taken out."""
    found = []
    for ifo in IFOS:
        snr = data.loudest(ifo, *query(folder, f"select time / 1e9, snr from trigger where ifo = '{ifo}'"))
        found.append(snr / data.snr[ifo] / whitening.gains(folder, data, ifo, BAND))
    return np.array(found)


@pytest.fixture(scope="module")
def loud(decomposed, tmp_path_factory):
    """So loud that noise hides nothing, and far enough apart that the noise estimate's median withstands them."""
    folder = tmp_path_factory.mktemp("loud")
    data = search(decomposed, folder, 24, LOUD, 512)
    return folder, data, shares(folder, data)


def test_faint_signals_are_the_loudest_coincidences(decomposed, tmp_path):
    data = search(decomposed, tmp_path, 6, FAINT, 256)
    times, snr = query(
        tmp_path,
        "select event.time / 1e9, network_snr from event join trigger_map using (__event_id) "
        "group by __event_id having count(*) = 2",
    )
    away = np.abs(times[:, None] - data.time["H1"]).min(axis=1) > 1
    assert data.loudest("H1", times, snr).min() > snr[away].max()
    prediction = predict(tmp_path / "run", data.binaries, tmp_path, BAND, RATE)
    assert prediction.faults(shares(tmp_path, data), noise=1 / data.snr["L1"].min(), slack=SLACK) == []


def test_loud_signals_have_the_predicted_snr(loud):
    folder, data, found = loud
    prediction = predict(folder / "run", data.binaries, folder, BAND, RATE)
    assert prediction.faults(found, noise=1 / LOUD, slack=SLACK) == []


def test_each_template_keeps_its_id(loud):
    ids, *masses = query(loud[0], "select _filter_id, mass1, mass2 from filter order by _filter_id")
    with h5py.File(loud[0] / "run/bank.hdf") as bank:
        assert ids.tolist() == bank["template_id"][:].tolist()
        np.testing.assert_allclose(masses, [bank["mass1"], bank["mass2"]], rtol=2e-7)


@pytest.mark.parametrize(
    ("old", "new"),
    [("IMRPhenomD", "IMRPhenomC"), ("--flow 20", "--flow 30"), ("--sample-rate 2048", "--sample-rate 1024")],
    ids=["model", "band", "rate"],
)
def test_a_search_with_a_wrong_option_would_fail(exported, old, new, tmp_path):
    bank, folder = tmp_path / "bank", tmp_path / "search"
    shutil.copytree(exported[0], bank, ignore=shutil.ignore_patterns("split", "stats.json"))
    run_sgnl(changed(exported[1] + recipe("Split and decompose"), old, new), bank)
    data = search(bank, folder, 12, LOUD, 256)
    prediction = predict(folder / "run", data.binaries, folder, BAND, RATE)
    assert prediction.faults(shares(folder, data), noise=1 / LOUD, slack=SLACK)
