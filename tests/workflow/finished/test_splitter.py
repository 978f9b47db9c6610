"""The options that an XML export prints, given to SGNL's splitter."""

import ast
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from igwn_ligolw import lsctables
from igwn_ligolw import utils as ligolw_utils

import treebank
from pipelines import CONSUMERS, run
from treebank.cli import main
from treebank.finished.splitter import MODELS, advice
from treebank.formats.ligolw import write_xml
from treebank_core.space.binaries import chirp_mass


def split(xml, options):
    """Return the model, the start and the rows of each part."""
    run(
        f"python {CONSUMERS}/bin/sgnl-inspiral-bank-splitter {xml} {options} --instrument L1 --num-banks 1 "
        "--stats-file stats.json --output-path split",
        xml.parent,
        PYTHONPATH=str(CONSUMERS),
    )
    parts = []
    for path in sorted((xml.parent / "split").glob("*.xml.gz")):
        document = ligolw_utils.load_filename(str(path))
        said = {row.param: row.value for row in lsctables.ProcessParamsTable.get_table(document)}
        parts.append((said["--approximant"], float(said["--f-low"]), lsctables.SnglInspiralTable.get_table(document)))
    return parts


def columns(mass1, mass2, approximant, f_lower=20.0, f_final=512.0):
    given = {"mass1": mass1, "mass2": mass2, "f_lower": f_lower, "f_final": f_final, "template_duration": 1.0}
    given |= {"spin1z": 0.0, "spin2z": 0.0, "approximant": np.array(approximant, "S32")}
    return dict(zip(given, np.broadcast_arrays(*given.values()), strict=True)) | {"template_id": np.arange(len(mass1))}


def chosen(options, chirp):
    """The model that the splitter's rule gives each chirp mass."""
    ranges = re.findall(r"--approximant (\S+):(\S+):(\S+)", options)
    return np.array([next(name for low, high, name in ranges if float(low) <= each < float(high)) for each in chirp])


def test_a_small_bank(tmp_path, capsys):
    config = {
        "region": {"mass1": [30, 50], "mass2": [30, 50], "bh_spin": [-0.2, 0.2]},
        "waveform": {"f_low": 22.5, "f_high": 256, "max_duration": 0.5},
        "bank": {"placement": "centers"},
    }
    bank = treebank.build(config, tmp_path / "run", quiet=True, validate=False)
    assert main(["export", str(tmp_path / "run"), str(tmp_path / "bank.xml.gz")]) == 0
    said = capsys.readouterr()
    assert "SVD builder --flow 22.5 --max-duration 0.5\n" in said.out
    assert "GstLAL cannot make IMRPhenomD, though SGNL can" in said.err
    ((model, f_low, rows),) = split(tmp_path / "bank.xml.gz", re.search("^splitter (.*)", said.out, re.MULTILINE)[1])
    assert (model, f_low, {row.f_final for row in rows}) == ("IMRPhenomD", 22.5, {256})
    assert len(rows) == len(bank) < 170


def test_an_edge_in_total_mass_is_none_in_chirp_mass(tmp_path):
    mass2, mass1 = np.sort(np.random.default_rng(0).uniform(1, 3, (2, 1190)), axis=0)
    light, chirp = mass1 + mass2 < 4, chirp_mass(mass1, mass2)
    bank = columns(mass1, mass2, np.where(light, "SPAtmplt", "IMRPhenomD"))
    write_xml(tmp_path / "bank.xml", bank, {"versions": {"gw-treebank": "0"}}, compress=False)
    found = advice(bank, 20, None)
    parts = split(tmp_path / "bank.xml", found.splitter)
    made = {row.template_id: (row.mass1, model) for model, _, rows in parts for row in rows}
    masses, models = zip(*(made[id] for id in bank["template_id"]), strict=True)
    np.testing.assert_allclose(masses, mass1, rtol=1e-7)
    wrong = np.count_nonzero(models != np.where(light, "TaylorF2", "IMRPhenomD"))
    assert f"overlap in it. The options above give {wrong} of the templates another model" in found.warnings[-1]
    assert wrong <= min(np.count_nonzero((chirp < edge) != light) for edge in chirp) + 0.01 * len(chirp)
    assert max(len(rows) for *_, rows in parts) <= 512


@given(st.lists(st.sampled_from(["TaylorF2", "IMRPhenomD", "SEOBNRv4_ROM"]), min_size=1, max_size=40), st.floats(-3, 3))
def test_each_row_is_in_a_range_of_its_model_or_that_is_said(names, log_spacing):
    mass = 1 + 10**log_spacing * np.arange(len(names))[::-1]
    found = advice(columns(mass, mass, names), 20, None)
    is_wrong = (chosen(found.splitter, chirp_mass(mass, mass)) != names).any()
    assert is_wrong == ("overlap in it" in " ".join(found.warnings))


def test_a_small_bank_of_two_models_is_not_one_part():
    mass = np.linspace(1.5, 2.5, 300)
    found = advice(columns(mass, mass, np.where(np.arange(300) < 100, "TaylorF2", "SEOBNRv4_ROM")), 20, None)
    assert round(300 / int(found.splitter.split()[-1])) == 3 and found.warnings == []


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"approximant": "IMRPhenomXAS"}, "GstLAL and SGNL cannot make IMRPhenomXAS."),
        ({"f_lower": [20.0, 31.0]}, "start at up to 31 Hz, but GstLAL and SGNL start them all at 20 Hz"),
        ({"f_final": [60.0, 512.0]}, "some templates end at 60 Hz"),
    ],
)
def test_what_the_searches_cannot_do_is_said(changed, message):
    plain = {"mass1": [3.0, 4.0], "mass2": 2.0, "approximant": "TaylorF2"}
    assert advice(columns(**plain), 20, None).warnings == []
    (warning,) = advice(columns(**plain | changed), 20, None).warnings
    assert message in warning


def test_sgnls_models_are_those_that_it_lists(tmp_path):
    code = "from sgnl.templates import sgnl_approximants as models; print(models)"
    assert ast.literal_eval(run(f"python -c '{code}'", tmp_path, PYTHONPATH=str(CONSUMERS))) == MODELS["SGNL"]
