"""GstLAL's bank splitter, SVD builder and reader of mass models, on our files. Run by `make test-gstlal`."""

import json
import os
import re
import shlex
from pathlib import Path

import lal
import lal.series
import numpy as np
import pytest
from igwn_ligolw import utils as ligolw_utils

from conftest import ROOT
from pipelines import O4_PSD, inspiral_rows, run
from treebank import build
from treebank.cli import main
from treebank.finished.splitter import MODELS

pytestmark = pytest.mark.gstlal

PREFIX = Path(os.environ.get("GSTLAL_PREFIX") or ROOT / "tests/consumers/.gstlal").absolute()
F_LOW, F_HIGH, DELTA_F, RATE = 20, 128, 1 / 16, 1024
CONFIG = {
    "region": {"mass1": [8, 9], "mass2": [7, 8], "bh_spin": [-0.1, 0.1]},
    "waveform": {"approximant": "TaylorF2", "f_low": F_LOW, "f_high": F_HIGH},
}
READ_SVD = """
import json
from gstlal import svd_bank
(bank,) = svd_bank.read_banks("svd.xml.gz", svd_bank.DefaultContentHandler)
print(json.dumps([[row.template_id for row in bank.sngl_inspiral_table], abs(bank.autocorrelation_bank).tolist()]))
"""
READ_MASS_MODEL = """
import json, sys
from gstlal.stats.inspiral_intrinsics import SourcePopulationModel
ids = json.loads(sys.argv[1])
model = SourcePopulationModel(ids, filename="weights.h5")
print(json.dumps([[model.lnP_template_signal(id, snr) for id in ids] for snr in (1.0, 9.0, 500.0)]))
"""


def gstlal(command, folder):
    assert PREFIX.exists(), "run tests/consumers/install-gstlal"
    return run(command, folder, PATH=f"{PREFIX / 'bin'}{os.pathsep}{os.defpath}", GSTLAL_FIR_WHITEN="0")


def o4_psd():
    frequency, psd = np.loadtxt(O4_PSD).T
    return np.interp(np.arange(0, 2048, DELTA_F), frequency, psd)


def split(xml, folder, approximant):
    gstlal(
        f"gstlal_inspiral_bank_splitter {xml} --n 10 --instrument L1 --approximant 0:1000:{approximant} "
        f"--f-low {F_LOW} --f-final {F_HIGH} --num-banks 1 --stats-file stats.json",
        folder,
    )
    return sorted(folder.glob("*SPLIT_BANK*.xml.gz"))


def decompose(part, folder):
    """Run the SVD builder, and return the ids of the templates that it made and their autocorrelations."""
    psd = o4_psd()
    series = lal.CreateREAL8FrequencySeries("psd", 0, 0, DELTA_F, lal.SecondUnit, len(psd))
    series.data.data = psd
    ligolw_utils.write_filename(lal.series.make_psd_xmldoc({"L1": series}), str(folder / "psd.xml.gz"))
    gstlal(
        f"gstlal_inspiral_svd_bank {part} --reference-psd psd.xml.gz --flow {F_LOW} --sample-rate {RATE} "
        "--write-svd-bank svd.xml.gz",
        folder,
    )
    return json.loads(gstlal(f"python -c {shlex.quote(READ_SVD)}", folder))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("gstlal")


@pytest.fixture(scope="module")
def bank(folder):
    bank = build(CONFIG, folder / "run", quiet=True)
    assert main(["export", str(folder / "run"), str(folder / "bank.xml.gz")]) == 0
    return bank


@pytest.fixture(scope="module")
def parts(bank, folder):
    return split(folder / "bank.xml.gz", folder, "TaylorF2")


def test_the_splitter_keeps_each_template_under_its_id(bank, parts):
    rows = sorted((row for part in parts for row in inspiral_rows(part)), key=lambda row: row.template_id)
    assert len(parts) > 1
    assert [row.template_id for row in rows] == bank.template_id.tolist()
    for name in ("mass1", "mass2", "spin1z", "spin2z"):
        np.testing.assert_allclose([getattr(row, name) for row in rows], getattr(bank, name), rtol=2e-7)


def test_both_programs_take_the_options_that_the_export_prints(bank, folder, tmp_path, capsys):
    assert main(["export", str(folder / "run"), str(tmp_path / "bank.xml.gz")]) == 0
    said = capsys.readouterr()
    assert "warning" not in said.err and f"SVD builder --flow {F_LOW}\n" in said.out
    options = re.search("^splitter (.*)", said.out, re.MULTILINE)[1]
    gstlal(
        f"gstlal_inspiral_bank_splitter bank.xml.gz {options} --instrument L1 --num-banks 1 --stats-file stats.json",
        tmp_path,
    )
    (part,) = tmp_path.glob("*SPLIT_BANK*.xml.gz")
    assert sorted(decompose(part, tmp_path)[0]) == bank.template_id.tolist()


def test_gstlals_models_are_those_that_it_lists(tmp_path):
    code = "from gstlal.templates import gstlal_approximants as models; print(*models)"
    assert set(gstlal(f"python -c '{code}'", tmp_path).split()) == MODELS["GstLAL"]


def test_the_svd_builder_makes_each_template_over_our_band(parts, tmp_path):
    ids, autocorrelations = decompose(parts[0], tmp_path)
    assert ids == [row.template_id for row in inspiral_rows(parts[0])]
    # TaylorF2's power falls as f^(-7/3), so its autocorrelation depends on the band and the noise alone.
    band = np.arange(round(F_LOW / DELTA_F), round(F_HIGH / DELTA_F))
    power = band ** (-7 / 3) / o4_psd()[band]
    expected = np.abs(np.exp(2j * np.pi * np.outer(np.arange(-100, 101) / RATE, band * DELTA_F)) @ power) / power.sum()
    # GstLAL tapers a template in below its start, and smooths the noise curve, so the agreement is not exact.
    np.testing.assert_allclose(autocorrelations, np.tile(expected, (len(ids), 1)), atol=0.02)


def test_the_svd_builder_takes_imrphenomc_and_not_imrphenomd(bank, folder, tmp_path_factory):
    taken, refused = tmp_path_factory.mktemp("taken"), tmp_path_factory.mktemp("refused")
    part = split(folder / "bank.xml.gz", taken, "IMRPhenomC")[0]
    assert decompose(part, taken)[0] == [row.template_id for row in inspiral_rows(part)]
    with pytest.raises(AssertionError, match=r"not currently supported by gstlal.*IMRPhenomD"):
        decompose(split(folder / "bank.xml.gz", refused, "IMRPhenomD")[0], refused)


def test_the_mass_model_gives_each_template_of_a_part_its_weight(bank, parts, folder):
    assert main(["weights", str(folder / "run"), str(folder / "weights.h5")]) == 0
    ids = [int(row.template_id) for row in reversed(inspiral_rows(parts[-1]))]
    read = json.loads(gstlal(f"python -c {shlex.quote(READ_MASS_MODEL)} '{ids}'", folder))
    np.testing.assert_allclose(read, np.log(bank.weights(snr=[1, 9, 500])[:, ids]), rtol=1e-9)
