"""Exports, read back by the programs that they are for."""

import csv
import shutil

import h5py
import numpy as np
import pytest

from conftest import treebank
from pipelines import O4_PSD, inspiral_rows, run
from treebank.cli import main
from treebank.errors import InputError
from treebank.finished.exports import export
from treebank.formats import ligolw
from treebank_core.space.parameters import BASIC


def columns_of(path):
    with h5py.File(path) as file:
        return {name: dataset[...] for name, dataset in file.items()}


def build(folder, config, *overrides):
    (folder / "config.toml").write_text(config)
    arguments = [f"--set={override}" for override in overrides]
    command = ["build", str(folder / "config.toml"), f"--out={folder / 'run'}", "--workers=1", "--no-validate"]
    assert main(command + arguments) == 0
    return folder / "run"


def pycbc_table(path):
    from pycbc.waveform.bank import TemplateBank

    return TemplateBank(str(path)).table


@pytest.fixture(scope="module")
def exported(bbh_centers, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    for suffix in ("hdf", "xml", "xml.gz", "csv"):
        export(bbh_centers, folder / f"bank.{suffix}")
    return folder


def test_command(bbh_centers, tmp_path):
    whole = columns_of(bbh_centers / "bank.hdf")
    result = treebank("export", bbh_centers, tmp_path / "bank.h5")
    assert f"templates   {len(whole['mass1']):,}" in result.stdout
    np.testing.assert_equal(columns_of(tmp_path / "bank.h5"), whole)


@pytest.mark.parametrize("name", ["bank.xml", "bank.xml.gz"])
def test_xml_has_every_column_and_id(name, exported):
    from pycbc import conversions

    bank, rows = columns_of(exported / "bank.hdf"), inspiral_rows(exported / name)
    assert (exported / name).read_bytes().startswith(b"\x1f\x8b") == name.endswith(".gz")
    assert set(rows.columnnamesreal) == set(rows.validcolumns)
    masses = bank["mass1"], bank["mass2"]
    expected = {key: bank[key] for key in (*BASIC, "template_duration")} | {
        "alpha6": bank["f_lower"],
        "mchirp": conversions.mchirp_from_mass1_mass2(*masses),
        "eta": conversions.eta_from_mass1_mass2(*masses),
        "mtotal": sum(masses),
        "f_final": 512,
        "alpha3": 0,
        "spin1x": 0,
    }
    for key, values in expected.items():
        np.testing.assert_allclose([getattr(row, key) for row in rows], values, rtol=2e-7, err_msg=key)
    assert [row.template_id for row in rows] == [row.event_id for row in rows] == bank["template_id"].tolist()


def test_xml_of_many_chunks(bbh_centers, exported, tmp_path, monkeypatch):
    monkeypatch.setattr(ligolw, "_CHUNK", 1000)
    export(bbh_centers, tmp_path / "bank.xml")
    chunked, whole = (
        (folder / "bank.xml").read_text().partition("sngl_inspiral")[2] for folder in (tmp_path, exported)
    )
    assert chunked == whole != ""


def test_csv_is_exact(exported):
    bank = columns_of(exported / "bank.hdf")
    with (exported / "bank.csv").open() as file:
        rows = list(csv.DictReader(file))
    for key in ("template_id", *BASIC, "f_lower", "template_duration"):
        assert [float(row[key]) for row in rows] == bank[key].tolist()
    assert [float(row["cell_max_log10_mass2"]) for row in rows] == bank["cell_max"][:, 1].tolist()
    assert {row["approximant"] for row in rows} == {"IMRPhenomD"}


def test_stored_hash_is_pycbcs(exported, tmp_path):
    bank = columns_of(exported / "bank.hdf")
    with h5py.File(tmp_path / "bare.hdf", "w") as file:
        file.update({key: bank[key] for key in BASIC})
    assert np.array_equal(pycbc_table(tmp_path / "bare.hdf").template_hash, bank["template_hash"])


@pytest.mark.parametrize("suffix", ["hdf", "xml"])
def test_pycbc_filters_with_heavy_antialigned_templates(suffix, tmp_path):
    from pycbc.waveform import FilterBank

    region = "[region]\nmass1 = [400, 400]\nmass2 = [20, 20]\nbh_spin = [-0.99, -0.989]\n"
    export(build(tmp_path, region, "bank.placement=centers"), path := tmp_path / f"bank.{suffix}")
    table = pycbc_table(path)
    assert (table.mass1 == 400).all() and (table.spin1z < -0.989).all()
    assert (table.f_lower > 0).all() and (table.template_duration > 0).all()
    template = FilterBank(str(path), 4097, 0.25, np.complex64, approximant="IMRPhenomD")[0]
    assert np.flatnonzero(template.numpy())[0] * 0.25 == 15


@pytest.mark.parametrize("placement", ["centers", "optimized"])
def test_rows_stay_unique_in_float32(placement, tmp_path):
    region = "[region]\nmass1 = [1.40, 1.41]\nmass2 = [1.40, 1.41]\n[bank]\nminimal_match = 0.999\n"
    folder = build(tmp_path, region, f"bank.placement={placement}")
    count = export(folder, tmp_path / "bank.xml").templates
    table = pycbc_table(tmp_path / "bank.xml")
    single = np.column_stack([table[key] for key in BASIC]).astype(np.float32)
    assert len(np.unique(single, axis=0)) == count > 100


@pytest.mark.parametrize(
    ("key", "values", "message"),
    [("mass1", [30, 30 + 4e-7], "templates 0 and 1 are the same"), ("template_id", [0, 2**24 + 1], "16,777,216")],
)
def test_xml_refuses_what_float32_cannot_hold(key, values, message, exported, tmp_path):
    bank = {name: column[[0, 0]] for name, column in columns_of(exported / "bank.hdf").items()}
    bank |= {"template_id": np.arange(2), "f_final": np.full(2, 512.0), key: np.array(values)}
    with pytest.raises(InputError, match=message):
        ligolw.write_xml(tmp_path / "bank.xml", bank, {"versions": {"gw-treebank": "0"}}, compress=False)
    assert not list(tmp_path.iterdir())


def test_pycbc_splits_both_formats(exported, tmp_path):
    bank = columns_of(exported / "bank.hdf")
    run(f"pycbc_splitbank --bank-file {exported}/bank.xml.gz --output-filenames a.xml b.xml", tmp_path)
    ids = [row.template_id for name in "ab" for row in inspiral_rows(tmp_path / f"{name}.xml")]
    assert sorted(ids) == bank["template_id"].tolist()
    run(f"pycbc_hdf5_splitbank --bank-file {exported}/bank.hdf --output-filenames a.hdf b.hdf", tmp_path)
    parts = [columns_of(tmp_path / f"{name}.hdf") for name in "ab"]
    for key in ("template_id", "template_hash"):
        assert np.array_equal(np.sort(np.concatenate([part[key] for part in parts])), np.sort(bank[key]))


@pytest.mark.parametrize("suffix", ["hdf", "xml"])
def test_sbank_takes_a_seed(suffix, tmp_path):
    region = "[region]\nmass1 = [30, 50]\nmass2 = [30, 50]\nbh_spin = [-0.2, 0.2]\n[waveform]\nf_low = 20\n"
    seeds = export(build(tmp_path, region, "bank.placement=centers"), tmp_path / f"seed.{suffix}").templates
    said = run(
        "sbank --approximant IMRPhenomD --aligned-spin --mass1-min 20 --mass1-max 50 --spin1-min -0.2 --spin1-max 0.2 "
        f"--reference-psd {O4_PSD} --flow 20 --fhigh-max 1024 --match-min 0.9 --convergence-threshold 10 --verbose "
        f"--cache-waveforms --bank-seed seed.{suffix} --output-filename added.{suffix}",
        tmp_path,
    )
    assert f"seed with {seeds} precomputed templates" in said
    added = pycbc_table(tmp_path / f"added.{suffix}")
    assert len(added) and (np.minimum(added.mass1, added.mass2) < 30).all()  # only outside our region


@pytest.mark.parametrize("name", ["bank.hdf", "bank.xml", "bank.xml.gz", "bank.csv"])
def test_replaces_its_own_output(name, bbh_centers, exported, tmp_path):
    shutil.copy(exported / name, tmp_path)
    export(bbh_centers, tmp_path / name, "left")
    assert (tmp_path / name).stat().st_size < 0.7 * (exported / name).stat().st_size


def test_replaces_nothing_else(bbh_centers, tmp_path):
    run_folder = shutil.copytree(bbh_centers, tmp_path / "run")
    shutil.copy(run_folder / "bank.hdf", tmp_path / "kept.hdf")
    for name in ("notes.csv", "notes.xml", "notes.h5"):
        (tmp_path / name).write_text("mine")
    (tmp_path / "link.hdf").symlink_to(run_folder / "bank.hdf")
    (tmp_path / "folder.xml").mkdir()
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    refused = dict.fromkeys(["kept.hdf", "notes.csv", "notes.xml", "notes.h5"], "not an earlier output") | {
        "run/bank.hdf": "run's own",
        "run/run.zarr/bank.csv": "run's own",
        "link.hdf": "run's own",
        "folder.xml": "is a folder",
        "absent/bank.xml": "does not exist",
        "bank.txt": "ends in .hdf",
    }
    for name, message in refused.items():
        with pytest.raises(InputError, match=message):
            export(run_folder, tmp_path / name)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}


def test_unfinished_run(bbh_centers, tmp_path):
    (shutil.copytree(bbh_centers, tmp_path / "run") / "bank.hdf").write_bytes(b"cut")
    with pytest.raises(InputError, match="build command again"):
        export(tmp_path / "run", tmp_path / "bank.xml")
