"""The prior for PyCBC, as its ranking statistic uses it."""

import h5py
import numpy as np
import pytest

import treebank
from treebank.cli import main

DETECTORS = ["H1", "L1"]


@pytest.fixture(scope="module")
def bank(tmp_path_factory):
    """Its ids are not its rows."""
    folder = tmp_path_factory.mktemp("prior")
    (folder / "old.csv").write_text("mass1,mass2,template_id\n40,30,900\n31,28,500\n")
    config = {
        "region": {"mass1": [25, 60], "mass2": [25, 40], "bh_spin": [-0.1, 0.1]},
        "waveform": {"f_low": 20, "f_high": 256},
        "bank": {"extend": [str(folder / "old.csv")], "sources": "none"},
    }
    return folder / "run", treebank.build(config, folder / "run", quiet=True, validate=False)


def ranked(folder, files, sigma, *features):
    """PyCBC's statistic for the same coincidence in each row, where the noise is alike and the horizons are `sigma`."""
    from pycbc.events.stat import get_statistic, parse_statistic_feature_options

    rows, files = np.arange(len(sigma)), list(map(str, files))
    for detector in DETECTORS:
        files.append(str(folder / f"{detector}-fits.hdf"))
        with h5py.File(files[-1], "w") as file:
            file.update(template_id=rows, fit_coeff=np.full(len(rows), 5.0), median_sigma=sigma)
            file.update(count_above_thresh=np.full(len(rows), 10), count_in_template=np.full(len(rows), 100))
            file.attrs.update(stat=f"{detector}-fit_coeffs", stat_threshold=5.0)
    statistic = get_statistic("exp_fit")("snr", files, DETECTORS, **parse_statistic_feature_options(features, []))
    triggers = {"template_id": rows, "snr": np.full(len(rows), 7.0), "sigmasq": sigma**2}
    triggers |= dict.fromkeys(("coa_phase", "end_time"), np.zeros(len(rows)))
    singles = [(detector, statistic.single(triggers | {"ifo": detector})) for detector in DETECTORS]
    return statistic.rank_stat_coinc(singles, 0, 0, [0, 0], time_addition=0.002)


def test_the_statistic_gains_the_log_of_each_rows_weight(bank, tmp_path, capsys):
    run, opened = bank
    # A short list is quick to weigh.
    sources = tmp_path / "sources.csv"
    np.savetxt(sources, np.random.default_rng(0).uniform((40, 25), (60, 40), (100, 2)), header="mass1 mass2")
    options = ["--for", "pycbc", "--population", str(sources), "--selection"]
    assert main(["weights", str(run), str(tmp_path / "prior"), *options]) == 0
    assert "add --selection" not in capsys.readouterr().err
    files = [tmp_path / "prior" / name for name in ("signal-kde.hdf", "template-kde.hdf")]
    sigma = np.ones(len(opened))
    gain = ranked(tmp_path, files, sigma, "kde") - ranked(tmp_path, [], sigma)
    expected = np.log(len(opened) * opened.weights(sources, snr=8, selection=True))
    assert np.ptp(expected) > 1 and (opened.template_id != np.arange(len(opened))).any()
    np.testing.assert_allclose(gain, expected, atol=1e-3)


def test_pycbc_does_not_favor_the_templates_that_see_further(tmp_path):
    assert np.ptp(ranked(tmp_path, [], np.array([100.0, 5000.0]), "sensitive_volume")) < 1e-4


def test_it_replaces_only_its_own_files(bank, tmp_path, capsys):
    def weigh(folder):
        return main(["weights", str(bank[0]), str(tmp_path / folder), "--for", "pycbc", "--by", "cell"])

    assert weigh("prior") == weigh("prior") == 0
    assert "add --selection" in capsys.readouterr().err
    (tmp_path / "prior/template-kde.hdf").write_text("mine")
    (tmp_path / "notes").write_text("mine")
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    refused = {
        "prior": "not an earlier output",
        "notes": "is not a folder",
        "prior.hdf": "named like a file",
        "absent/prior": "does not exist",
        bank[0] / "run.zarr/prior": "run's own",
    }
    for folder, message in refused.items():
        assert weigh(folder) == 2
        assert message in capsys.readouterr().err
    assert before == {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
