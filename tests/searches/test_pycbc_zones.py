"""`pycbc_inspiral` on a bank with PyCBC's usual pair of models. Run by `make test-pycbc`."""

import h5py
import numpy as np
import pytest
from pycbc import DYN_RANGE_FAC
from pycbc.filter import sigmasq
from pycbc.types import FrequencySeries
from pycbc.waveform import FilterBank

import strain
from pipelines import pycbc_inspiral
from treebank import build

pytestmark = pytest.mark.pycbc

BAND = {"f_low": 50, "f_high": 512}
CONFIG = {
    "region": {"mass1": [1.98, 2.04], "mass2": [1.96, 2.02], "ns_spin": [-0.02, 0.02]},
    "waveform": {"approximant": "IMRPhenomD"} | BAND,
    "zone": [{"where": "total_mass < 4", "approximant": "SPAtmplt"}],
}
# At a bandwidth of 105 Hz, a peak between two samples loses up to 2e-4. PyCBC's bins move a template's start by up to
# 1/32 Hz, which is worth as much again.
TOLERANCE = 4e-4


@pytest.fixture(scope="module")
def bank(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zones") / "run"
    build(CONFIG, folder, quiet=True)
    return folder / "bank.hdf"


def overstatement(bank, row, seconds=32):
    """A template's true norm over the one by which PyCBC divides. For SPAtmplt that is a formula's, 0.06% low."""
    frequencies = np.arange(1024 * seconds + 1) / seconds
    psd = FrequencySeries(strain.psd(frequencies) * DYN_RANGE_FAC**2, 1 / seconds, dtype=np.float32)
    template = FilterBank(str(bank), len(psd), psd.delta_f, np.complex64)[row]
    return np.sqrt(sigmasq(template, psd, BAND["f_low"]) / template.sigmasq(psd))


@pytest.mark.parametrize(
    ("masses", "signal", "template"),
    [((1.99, 1.97), "TaylorF2", "SPAtmplt"), ((2.03, 2.01), "IMRPhenomD", "IMRPhenomD")],
)
def test_each_zone_finds_its_signal_with_its_own_model(bank, masses, signal, template, tmp_path):
    binary = dict(zip(strain.COLUMNS, (*masses, 0.01, -0.01), strict=True))
    predicted = strain.validate(bank, [binary], tmp_path)
    found = pycbc_inspiral(bank, binary | {"approximant": signal}, tmp_path, sample_rate=16384, **BAND)
    with h5py.File(bank) as rows, h5py.File(tmp_path / "triggers.hdf") as triggers:
        (row,) = np.flatnonzero(
            rows["template_hash"][:] == triggers["L1/template_hash"][triggers["L1/snr"][:].argmax()]
        )
        assert rows["template_id"][row] == predicted["template_id"]
        assert rows["approximant"][row].decode() == template

    share = found.snr / found.optimal_snr / overstatement(bank, row)
    print(f"pycbc_inspiral {share:.5f} of the optimal SNR, validate {predicted['recovered']:.5f}")
    assert share == pytest.approx(predicted["recovered"], abs=TOLERANCE)
